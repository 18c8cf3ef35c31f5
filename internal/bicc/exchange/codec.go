package exchange

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/media"
)

// codecTypes has the codecs that the exchange can name in a list.
var codecTypes = map[media.Codec]bicc.CodecType{
	media.PCMA: bicc.G711A, media.PCMU: bicc.G711Mu, media.G722: bicc.G722, media.G729: bicc.G729, media.AMR: bicc.AMR2, media.AMRWB: bicc.AMRWB,
}

func isG711(c media.Codec) bool { return c == media.PCMA || c == media.PCMU }

// codecOf returns "" for a type that the exchange does not know.
func codecOf(t bicc.CodecType) media.Codec {
	for codec, known := range codecTypes {
		if known == t {
			return codec
		}
	}
	return map[bicc.CodecType]media.Codec{bicc.G729B: media.G729, bicc.AMR: media.AMR, bicc.FRAMR: media.AMR, bicc.FRAMRWB: media.AMRWB}[t]
}

func codecsOf(list []bicc.Codec) (codecs []media.Codec) {
	for _, c := range list {
		if codec := codecOf(c.Type); codec != "" && !slices.Contains(codecs, codec) {
			codecs = append(codecs, codec)
		}
	}
	return codecs
}

func selectedIn(bat bicc.BAT) media.Codec {
	c, _ := bat.Codec()
	return codecOf(c.Type)
}

func single(c media.Codec) bicc.Element { return bicc.Codec{Type: codecTypes[c]}.Element() }

func listOf(codecs []media.Codec) bicc.Element {
	var list []bicc.Codec
	for _, c := range codecs {
		list = append(list, bicc.Codec{Type: codecTypes[c]})
	}
	return bicc.ListOf(list...)
}

// negotiable returns those of the codecs that the call can both name and carry, in their order.
func (s *signalling) negotiable(codecs []media.Codec) (usable []media.Codec) {
	for _, c := range codecs {
		if codecTypes[c] != 0 && slices.Contains(s.x.cfg.Codecs, c) && (isG711(c) || !s.x.cfg.NbUP && !s.status.NbUP) {
			usable = append(usable, c)
		}
	}
	return usable
}

// A change is the step that a change of codec has reached. Whoever starts one also modifies the bearer.
type change uint8

const (
	settled         change = iota
	askedModify            // we sent "modify codec"
	askedList              // we sent "mid-call codec negotiation"
	gaveSelection          // we answered one, and await its outcome
	modifyingBearer        // our IPBCP Request is out
	modifyingToList        // the same, and the peer awaits the outcome of our negotiation
)

// changeLimit is how long the peer has for each step.
const changeLimit = 15 * time.Second

func (s *signalling) enter(next change, target media.Codec) {
	if s.change, s.target = next, target; next == settled {
		s.changeTimer.Stop()
		return
	}
	s.changeTimer.Start(s.after, changeLimit, func() { s.release(bicc.CauseTimerExpiry) })
}

func (s *signalling) mayChange(codecs ...media.Codec) error {
	if s.audio == nil || s.change != settled {
		return errors.New("the bearer is not up, or its codec is already changing")
	}
	for _, c := range codecs {
		if _, known := media.ParseCodec(string(c)); !known || s.status.Negotiated && codecTypes[c] == 0 || s.status.NbUP && !isG711(c) {
			return fmt.Errorf("this call cannot ask for %q", c)
		}
	}
	return nil
}

func (s *signalling) modify(codec media.Codec) error {
	switch err := s.mayChange(codec); {
	case err != nil:
		return err
	case s.status.Negotiated:
		s.enter(askedModify, codec)
		s.apm(bicc.ModifyCodec.Element(), single(codec))
	case s.status.NbUP:
		return errors.New("only a negotiated codec can change on Nb UP, since IPBCP does not name it")
	default:
		s.enter(modifyingBearer, codec)
		return s.bearer.Modify(plain(codec))
	}
	return nil
}

func (s *signalling) renegotiate(codecs []media.Codec) error {
	if !s.status.Negotiated || len(codecs) == 0 {
		return errors.New("a mid-call negotiation needs a list, and a call whose codec was negotiated")
	}
	if err := s.mayChange(codecs...); err != nil {
		return err
	}
	s.offered = slices.Clone(codecs)
	s.enter(askedList, "")
	s.apm(bicc.NegotiateCodec.Element(), listOf(codecs))
	return nil
}

func (s *signalling) receiveCodecAction(bat bicc.BAT) {
	switch action := bat.Action(); {
	case s.status.Released:
	case action == bicc.ModifyCodec:
		s.answerModification(bat)
	case action == bicc.NegotiateCodec:
		s.answerNegotiation(bat)
	case action == bicc.CodecModified && s.change == askedModify:
		s.switchBearer(modifyingBearer, s.target)
	case action == bicc.ModifyToSelectedCodec && s.change == askedList:
		if codec := selectedIn(bat); slices.Contains(s.offered, codec) {
			s.offered = append(codecsOf(bat.Codecs()), codec)
			s.switchBearer(modifyingToList, codec)
		} else {
			s.change = modifyingToList
			s.finishChange(false)
		}
	case action == bicc.CodecModificationFailure && s.change == askedModify, action == bicc.CodecNegotiationFailure && s.change == askedList:
		s.finishChange(false)
	case action == bicc.CodecModified && s.change == gaveSelection:
		s.available = s.offered
		s.adopt(s.target)
		s.enter(settled, "")
	case action == bicc.CodecModificationFailure && s.change == gaveSelection:
		s.enter(settled, "")
	}
}

// answerModification refuses an attempt that crosses ours, as answerNegotiation does.
func (s *signalling) answerModification(bat bicc.BAT) {
	codec, available := s.codec, s.available
	if _, named := bat.Codec(); named {
		codec = selectedIn(bat)
	}
	if list := bat.Codecs(); list != nil {
		available = slices.DeleteFunc(codecsOf(list), func(c media.Codec) bool { return !slices.Contains(s.available, c) })
	}
	if s.change != settled || !slices.Contains(s.negotiable(available), codec) {
		s.apm(bicc.CodecModificationFailure.Element())
		return
	}
	s.available = available
	s.adopt(codec)
	s.apm(bicc.CodecModified.Element())
}

func (s *signalling) answerNegotiation(bat bicc.BAT) {
	common := s.negotiable(codecsOf(bat.Codecs()))
	if s.change != settled || !s.status.Negotiated || common == nil {
		s.apm(bicc.CodecNegotiationFailure.Element())
		return
	}
	s.offered = common
	s.enter(gaveSelection, common[0])
	s.apm(bicc.ModifyToSelectedCodec.Element(), single(common[0]), listOf(common))
}

// switchBearer brings the bearer to the codec that call control has agreed on.
func (s *signalling) switchBearer(next change, codec media.Codec) {
	if s.enter(next, codec); s.status.NbUP || s.status.Codec == codec {
		s.finishChange(true)
	} else if s.bearer.Modify(plain(codec)) != nil {
		s.finishChange(false)
	}
}

func (s *signalling) finishChange(made bool) {
	step, outcome := s.change, bicc.CodecModified
	if made {
		s.adopt(s.target)
	} else {
		s.status.Refusals++
		outcome = bicc.CodecModificationFailure
	}
	if s.enter(settled, ""); step != modifyingToList {
		return
	}
	if made {
		s.available = s.offered
	}
	s.apm(outcome.Element())
}

// adopt notes the agreed codec. Nb UP changes to it at once, and plain RTP when IPBCP says so.
func (s *signalling) adopt(codec media.Codec) {
	if s.codec = codec; s.status.NbUP {
		s.connect(s.remote)
	}
}
