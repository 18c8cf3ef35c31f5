package trace

import "hash/maphash"

// A Key is what the messages of one leg have in common. The zero Key is none.
type Key struct {
	line         string
	name         uint64 // a hash, so that no peer decides how much a key holds
	ours, theirs uint32
	cic          uint32
	kind         kind
}

type kind uint8

const (
	dialog kind = iota + 1
	opened
	circuit
	connection
	dialling
	lineOwn
)

var seed = maphash.MakeSeed()

// Dialog is the key of the SIP messages with a Call-ID.
func Dialog(callID string) Key { return Key{kind: dialog, name: maphash.String(seed, callID)} }

// Opened is the key under which the host's leg is found, by the call id that the host was given.
func Opened(call string) Key { return Key{kind: opened, name: maphash.String(seed, call)} }

// Circuit is the key of a CIC, between two point codes or on a link that has none.
func Circuit(link string, ours, theirs, cic uint32) Key {
	return Key{kind: circuit, name: maphash.String(seed, link), ours: ours, theirs: theirs, cic: cic}
}

// Connection is the key of a line's NCS commands with a call id.
func Connection(line, callID string) Key {
	return Key{kind: connection, line: line, name: maphash.String(seed, callID)}
}

// Dialling is the key of what a line has said since it was lifted.
func Dialling(line string) Key { return Key{kind: dialling, line: line} }

// A Place says where a message belongs. The zero Place is nowhere.
type Place struct {
	// Legs are those that it is known to belong to.
	Legs [2]*Leg
	// Key gives it to the leg that has claimed that, or else has it wait for one.
	Key Key
	// Opens says that it may be the first of a new call with that key, as an IAM is.
	Opens bool
	// Line keeps it if no leg does.
	Line string
}

// Reply returns the place of the responses to a message.
func (p Place) Reply() Place {
	p.Opens = false
	return p
}
