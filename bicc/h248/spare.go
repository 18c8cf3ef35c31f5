package h248

// A message is a tree of many short lists. To give each an allocation of its own would take most of the
// time of parsing, so a message and its commonest descriptors are made with room for their usual content.
type spares struct {
	transactions spare[Transaction]
	actions      spare[Action]
	commands     spare[Command]
	streams      spare[Stream]
	groups       spare[Group]
	events       spare[Event]
	signals      spare[Signal]
	parameters   spare[Parameter]
	values       spare[Value]
}

func (s *spares) newMessage() *Message {
	all := new(struct {
		message      Message
		transactions [1]Transaction
		actions      [1]Action
		commands     [1]Command
		values       [2]Value
	})
	s.transactions.room, s.actions.room, s.commands.room, s.values.room = all.transactions[:0], all.actions[:0], all.commands[:0], all.values[:0]
	return &all.message
}

func (s *spares) newMedia() *Media {
	all := new(struct {
		media      Media
		streams    [1]Stream
		groups     [2]Group
		parameters [6]Parameter
		values     [6]Value
	})
	s.streams.room, s.groups.room, s.parameters.room, s.values.room = all.streams[:0], all.groups[:0], all.parameters[:0], all.values[:0]
	return &all.media
}

func (s *spares) newEvents() *Events {
	all := new(struct {
		descriptor Events
		events     [3]Event
	})
	s.events.room = all.events[:0]
	return &all.descriptor
}

func (s *spares) newSignals() *Signals {
	all := new(struct {
		descriptor Signals
		signals    [1]Signal
	})
	s.signals.room = all.signals[:0]
	return &all.descriptor
}

// A spare is room for lists, which lie in it end to end.
type spare[T any] struct{ room []T }

// add appends a zero member to a list, and returns it. A list starts in the spare room, and grows
// there while it is the last. It gets no capacity beyond its length, so it cannot grow over another.
func (s *spare[T]) add(list *[]T) *T {
	if used, n := len(s.room), len(*list); used < cap(s.room) && (n == 0 || used > 0 && &(*list)[n-1] == &s.room[used-1]) {
		s.room = s.room[:used+1]
		*list = s.room[used-n : used+1 : used+1]
		return &s.room[used]
	}
	var zero T
	*list = append(*list, zero)
	return &(*list)[len(*list)-1]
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
