package mta

import "github.com/tandemgw/tandem/ncs"

// A qosState is that of one direction (Annex B).
type qosState uint8

const (
	unreserved qosState = iota
	reserved
	committed
)

// qos is a connection's D-QoS state machine. It runs from the first gate id on.
type qos struct {
	gate, resource uint32
	hasDestination bool
	send, receive  qosState
}

// askedStates is the lower half of the table in Annex B: send, then receive.
var askedStates = map[ncs.Reservation][2]qosState{
	ncs.ReserveSend: {reserved, unreserved}, ncs.ReserveRecv: {unreserved, reserved}, ncs.ReserveSendRecv: {reserved, reserved},
	ncs.CommitSend: {committed, unreserved}, ncs.CommitRecv: {unreserved, committed}, ncs.CommitSendRecv: {committed, committed},
}

// reserve moves the state on, for a command with those options.
func (s *settings) reserve(o ncs.Options) error {
	q := &s.qos
	if o.Gate != 0 && o.Gate != q.gate {
		*q = qos{gate: o.Gate}
	}
	if q.gate == 0 {
		if o.Reservation != nil || o.Resource != 0 || o.ReserveDestination != "" { // 6.3.3
			return refuse(ncs.CodeInconsistentOptions, "D-QoS options need dq-gi")
		}
		return nil
	}
	if o.Resource != 0 {
		q.resource = o.Resource
	}
	q.hasDestination = q.hasDestination || o.ReserveDestination != ""

	// A reservation lasts as long as the connection, and a commitment until the next command.
	q.send, q.receive = min(q.send, reserved), min(q.receive, reserved)
	for _, r := range o.Reservation {
		q.send, q.receive = max(q.send, askedStates[r][0]), max(q.receive, askedStates[r][1])
	}
	if o.Reservation == nil { // Table 3
		q.send, q.receive = reserved, reserved
		if s.carriesVoice() || s.echoes() {
			q.send = committed
		}
		if s.reachesEar() || s.echoes() {
			q.receive = committed
		}
	}
	switch {
	case s.remote == nil && q.send == committed:
		return refuse(ncs.CodeMissingDescriptor, "sending cannot be committed without a remote descriptor")
	case s.remote == nil && q.send == reserved && !q.hasDestination:
		return refuse(ncs.CodeInconsistentOptions, "sending cannot be reserved without a remote descriptor or dq-rd")
	}
	return nil
}
