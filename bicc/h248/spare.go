package h248

// spares is room for the lists of which most messages have one, or a few, with one member.
type spares struct {
	transactions spare[Transaction]
	actions      spare[Action]
	commands     spare[Command]
	values       spare[Value]
}

// newMessage returns a message, and makes its spares in the same allocation.
func (s *spares) newMessage() *Message {
	all := new(struct {
		message      Message
		transactions [1]Transaction
		actions      [1]Action
		commands     [1]Command
		values       [4]Value
	})
	*s = spares{all.transactions[:], all.actions[:], all.commands[:], all.values[:]}
	return &all.message
}

type spare[T any] []T

// append is the built-in, but starts a list in spare room while there is any.
// No list can grow into the room of another.
func (s *spare[T]) append(list []T, member T) []T {
	if room := *s; list == nil && len(room) > 0 {
		list, *s = room[:0:1], room[1:]
	}
	return append(list, member)
}

// exact copies a list that was gathered on the stack, as it grew there for free. An empty one is nil.
func exact[T any](list []T) []T {
	if len(list) == 0 {
		return nil
	}
	kept := make([]T, len(list))
	copy(kept, list)
	return kept
}
