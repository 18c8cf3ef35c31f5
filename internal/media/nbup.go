package media

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/media/amr"
	"github.com/tandemgw/tandem/internal/media/dsp"
	"github.com/tandemgw/tandem/internal/media/nbup"
)

// NbUP says how a stream takes part in the Nb user plane (3GPP TS 29.415). Its
// codec is PCMA, PCMU, AMR or AMRWB, and its Ptime for G.711 is 5 ms unless it is set to 20.
type NbUP struct {
	// Initiator sends the initialisation, as the calling side does. Either side answers one.
	Initiator bool `json:"initiator,omitzero"`
}

const (
	nbClockRate = 16000 // whatever the codec
	nbVersion   = 2
	// An initialisation is repeated until it is acknowledged, this often and this many times.
	nbInitInterval = time.Second
	nbInitTries    = 4
	maxRFCIs       = 64
	// The cause in a negative acknowledgement: "Iu UP Mode version not supported".
	nbBadVersion = 49
)

// An nbSession turns frames into ordinary RTP payloads and back, so that the rest of the engine sees none.
type nbSession struct {
	NbUP
	format       Format
	layout       amr.Format // in which AMR travels inside the engine
	ptime        time.Duration
	combinations []nbup.Combination
	chained      bool // the last initialisation frame said that more follow
	ready, noCRC bool
	reinitiates  bool // it was resumed with no record of the initialisation
	tries        int
	due          time.Duration

	control, out packet
	controls     uint16 // received, and so missing from the data frames' sequence
	lastIn, in   uint32 // a timestamp as received, and on the codec's clock
	lastOut      packet
}

// next returns the session for a new configuration, and fills in what Nb UP implies for it.
func (n *nbSession) next(s *Stream) (*nbSession, error) {
	if s.NbUP == nil {
		return nil, nil
	}
	f, _ := find(slices.Concat(s.Send, s.Receive), func(f Format) bool { return f.Codec.isG711() || f.Codec.isAMR() })
	ptime := cmp.Or(s.Ptime, 5*time.Millisecond)
	if f.Codec.isAMR() {
		f.Params, ptime = "octet-align=1;mode-set="+f.Param("mode-set"), defaultPtime
	}
	if f.Codec == "" || ptime != 5*time.Millisecond && ptime != defaultPtime {
		return nil, errors.New("Nb UP carries G.711 at 5 or 20 ms, AMR or AMR-WB") //nolint:staticcheck // a name
	}
	f.ClockRate, s.Ptime = 0, ptime
	s.Send, s.Receive = []Format{f}[:min(len(s.Send), 1)], []Format{f}[:min(len(s.Receive), 1)]
	if n != nil && n.NbUP == *s.NbUP && n.format == f && n.ptime == ptime {
		return n, nil
	}
	n = &nbSession{NbUP: *s.NbUP, format: f, layout: f.amr(), ptime: ptime, control: packet{source: newSource()}, out: packet{source: newSource()}}
	if f.Codec.isG711() {
		n.combinations = []nbup.Combination{{Subflows: []int{8 * int(ticks(ptime, dsp.Rate))}}}
		return n, nil
	}
	modes := n.layout.Band.Classes()
	for i := range modes { // the first RFCI is the mode to start in
		mode := modes[(2*len(modes)-2-i)%len(modes)]
		n.combinations = append(n.combinations, nbup.Combination{RFCI: uint8(i), Subflows: mode[:]})
	}
	n.combinations = append(n.combinations, nbup.Combination{RFCI: uint8(len(modes)), Subflows: make([]int, 3)})
	return n, nil
}

// tick reports whether an initialisation is under way.
func (n *nbSession) tick(t *Termination, w *worker) bool {
	if n == nil || !n.Initiator && !n.reinitiates || n.ready || n.tries == nbInitTries || !t.rtp.known() {
		return false
	}
	if w.now >= n.due {
		n.tries, n.due = n.tries+1, w.now+nbInitInterval
		init := nbup.Init{Combinations: n.combinations, Versions: 1 << (nbVersion - 1)}
		n.sendControl(t, w, nbup.Frame{Kind: nbup.Request, Version: nbVersion, Procedure: nbup.Initialisation, Payload: init.Marshal()})
	}
	return true
}

func (n *nbSession) sendControl(t *Termination, w *worker, f nbup.Frame) {
	n.control.payload, t.out.resync = f.Append(w.frame[:0]), true
	t.sendRTP(w, n.control, n.format.PayloadType, nbClockRate)
}

// receive reports whether p held audio, and makes it an ordinary packet if so.
func (n *nbSession) receive(t *Termination, w *worker, p *packet) bool {
	f, err := nbup.Parse(p.payload)
	if err == nil && f.Kind != nbup.Data {
		n.controls++
		n.receiveControl(t, w, f)
		return false
	}
	i := slices.IndexFunc(n.combinations, func(c nbup.Combination) bool { return c.RFCI == f.RFCI })
	if err != nil || !n.ready || i < 0 || len(f.Payload) < (n.combinations[i].Bits()+7)/8 {
		w.stats.Malformed++
		return false
	}
	bits := n.combinations[i].Bits()
	n.in += uint32(int32(p.timestamp-n.lastIn) / int32(nbClockRate/n.format.clockRate()))
	n.lastIn, p.timestamp, p.sequence, p.payload = p.timestamp, n.in, p.sequence-n.controls, f.Payload[:(bits+7)/8]
	if n.format.Codec.isG711() {
		return !f.Bad && bits > 0
	}
	// An RFCI means what the initialisation said, and only its size tells the mode.
	layout, frame := n.layout, amr.Frame{Type: amr.NoData, Good: !f.Bad}
	for mode := range uint8(len(layout.Band.Classes())) {
		if size, _ := layout.Band.Bits(mode); size == bits {
			frame.Type = mode
		}
	}
	copy(frame.Data[:], p.payload)
	p.payload = layout.Pack(w.unframed[:0], amr.NoData, frame)
	return true
}

func (n *nbSession) receiveControl(t *Termination, w *worker, f nbup.Frame) {
	if f.Kind != nbup.Request {
		n.ready = n.ready || n.tries > 0 && f.Kind == nbup.Ack && f.Procedure == nbup.Initialisation
		return
	}
	reply := nbup.Frame{Kind: nbup.Ack, Number: f.Number, Version: min(f.Version, nbVersion), Procedure: f.Procedure}
	const rateControl, timeAlignment, timeAlignmentUnsupported = 1, 2, 47
	switch f.Procedure {
	case nbup.Initialisation:
		init, err := nbup.ParseInit(f.Payload)
		if err != nil {
			w.stats.Malformed++
			return
		}
		if reply.Version = uint8(min(init.Versions&3, nbVersion)); reply.Version == 0 {
			reply.Kind, reply.Version, reply.Payload = nbup.Nack, nbVersion, []byte{nbBadVersion << 2}
			break
		}
		if !n.chained || len(n.combinations) > maxRFCIs {
			n.combinations = nil
		}
		n.combinations = append(n.combinations, init.Combinations...)
		n.chained, n.ready, n.noCRC = init.More, !init.More, init.NoCRC
	case rateControl: // the modes are the far encoder's to choose, so none of ours is barred
		reply.Payload = append([]byte{byte(len(n.combinations) & 0x3f)}, make([]byte, (len(n.combinations)+7)/8)...)
	case timeAlignment:
		reply.Kind, reply.Payload = nbup.Nack, []byte{timeAlignmentUnsupported << 2}
	default:
		return
	}
	n.sendControl(t, w, reply)
}

// send frames a payload of G.711, or of AMR in its aligned layout. No audio flows before the initialisation.
func (n *nbSession) send(t *Termination, w *worker, p *packet) {
	if !n.ready {
		return
	}
	switch step := int16(p.sequence - n.lastOut.sequence); {
	case p.source != n.lastOut.source || step < -maxMisorder:
		t.out.resync = true
	case step <= 0:
		return
	default:
		n.out.sequence += uint16(step - 1)
	}
	n.lastOut = packet{source: p.source, sequence: p.sequence}
	n.out.timestamp = p.timestamp * uint32(nbClockRate/n.format.clockRate())
	if n.format.Codec.isG711() {
		n.sendData(t, w, p.payload, 8*len(p.payload), false)
		return
	}
	layout := n.layout
	w.frames, _, _ = layout.Unpack(w.frames[:0], p.payload)
	for i := range w.frames {
		bits, _ := layout.Band.Bits(w.frames[i].Type)
		n.sendData(t, w, w.frames[i].Data[:(bits+7)/8], bits, !w.frames[i].Good)
	}
}

func (n *nbSession) sendData(t *Termination, w *worker, payload []byte, bits int, bad bool) {
	interval := ticks(n.ptime, nbClockRate)
	if i := slices.IndexFunc(n.combinations, func(c nbup.Combination) bool { return c.Bits() == bits }); i >= 0 {
		// The frame number counts time, and not frames.
		f := nbup.Frame{Number: uint8(n.out.timestamp / interval), RFCI: n.combinations[i].RFCI, Bad: bad, NoCRC: n.noCRC, Payload: payload}
		n.out.sequence++
		n.out.payload = f.Append(w.frame[:0])
		t.sendRTP(w, n.out, n.format.PayloadType, nbClockRate)
	}
	n.out.timestamp += interval
}
