//go:build codecs

package coder

/*
#cgo LDFLAGS: -lopencore-amrnb -lopencore-amrwb -lvo-amrwbenc -lopus
#include <opencore-amrnb/interf_dec.h>
#include <opencore-amrnb/interf_enc.h>
#include <opencore-amrwb/dec_if.h>
#include <opus/opus.h>
#include <vo-amrwbenc/enc_if.h>
*/
import "C"

import (
	"runtime"
	"slices"
	"unsafe"

	"github.com/tandemgw/tandem/internal/media/amr"
	"github.com/tandemgw/tandem/internal/media/dsp"
)

// frame is 20 ms, the only length that these encoders are given.
const frame = 160

func init() {
	ByName["AMR"], ByName["AMR-WB"], ByName["opus"] = newAMR, newAMR, newOpus
}

// own has free called on a library's state when its owner is collected.
func own[T any](owner *T, state unsafe.Pointer, free func(unsafe.Pointer)) unsafe.Pointer {
	runtime.AddCleanup(owner, free, state)
	return state
}

type amrCoder struct {
	Options
	decoder, encoder unsafe.Pointer
	up, down         *dsp.Resampler
	frames           []amr.Frame
	// The libraries take a frame in the storage format of RFC 4867 5.3.
	stored [1 + len(amr.Frame{}.Data)]byte
	pcm    [2 * frame]int16
}

func newAMR(o Options) Coder {
	c := &amrCoder{Options: o}
	if o.AMR.Band == amr.Wide {
		c.up, c.down = dsp.NewResampler(dsp.Rate, 2*dsp.Rate), dsp.NewResampler(2*dsp.Rate, dsp.Rate)
		c.decoder = own(c, C.D_IF_init(), func(p unsafe.Pointer) { C.D_IF_exit(p) })
		c.encoder = own(c, C.E_IF_init(), func(p unsafe.Pointer) { C.E_IF_exit(p) })
		return c
	}
	c.decoder = own(c, C.Decoder_Interface_init(), func(p unsafe.Pointer) { C.Decoder_Interface_exit(p) })
	c.encoder = own(c, C.Encoder_Interface_init(0), func(p unsafe.Pointer) { C.Encoder_Interface_exit(p) })
	return c
}

func (c *amrCoder) buffers() (*C.uchar, *C.short) {
	return (*C.uchar)(&c.stored[0]), (*C.short)(&c.pcm[0])
}

func (c *amrCoder) Decode(pcm []int16, payload []byte) []int16 {
	c.frames, _, _ = c.AMR.Unpack(c.frames[:0], payload)
	stored, samples := c.buffers()
	for _, f := range c.frames {
		if !f.Good {
			f.Type = amr.NoData // which the decoder conceals
		}
		c.stored[0] = f.Type<<3 | 1<<2
		copy(c.stored[1:], f.Data[:])
		if c.AMR.Band == amr.Wide {
			C.D_IF_decode(c.decoder, stored, samples, 0)
			pcm = c.down.Append(pcm, c.pcm[:])
		} else {
			C.Decoder_Interface_Decode(c.decoder, stored, samples, 0)
			pcm = append(pcm, c.pcm[:frame]...)
		}
	}
	return pcm
}

func (c *amrCoder) Encode(payload []byte, pcm []int16) []byte {
	stored, samples := c.buffers()
	if c.AMR.Band == amr.Wide {
		c.up.Append(c.pcm[:0], pcm[:frame])
		C.E_IF_encode(c.encoder, C.int(c.Mode), samples, stored, 0)
	} else {
		copy(c.pcm[:], pcm[:frame]) // the encoder overwrites its input
		C.Encoder_Interface_Encode(c.encoder, uint32(c.Mode), samples, stored, 0)
	}
	return c.AMR.Pack(payload, amr.NoData, amr.Frame{Type: c.stored[0] >> 3 & 0x0f, Good: true, Data: [60]byte(c.stored[1:])})
}

type opusCoder struct {
	decoder *C.OpusDecoder
	encoder *C.OpusEncoder
}

func newOpus(Options) Coder {
	c := &opusCoder{C.opus_decoder_create(dsp.Rate, 1, nil), C.opus_encoder_create(dsp.Rate, 1, C.OPUS_APPLICATION_VOIP, nil)}
	runtime.AddCleanup(c, func(state opusCoder) {
		C.opus_decoder_destroy(state.decoder)
		C.opus_encoder_destroy(state.encoder)
	}, *c)
	return c
}

func (c *opusCoder) Decode(pcm []int16, payload []byte) []int16 {
	const longest = 6 * frame
	if len(payload) == 0 {
		return pcm
	}
	defer runtime.KeepAlive(c)
	pcm = slices.Grow(pcm, longest)
	n := C.opus_decode(c.decoder, (*C.uchar)(&payload[0]), C.opus_int32(len(payload)), (*C.opus_int16)(&pcm[len(pcm):cap(pcm)][0]), longest, 0)
	return pcm[:len(pcm)+max(int(n), 0)]
}

func (c *opusCoder) Encode(payload []byte, pcm []int16) []byte {
	const largest = 400
	defer runtime.KeepAlive(c)
	payload = slices.Grow(payload, largest)
	n := C.opus_encode(c.encoder, (*C.opus_int16)(&pcm[0]), frame, (*C.uchar)(&payload[len(payload):cap(payload)][0]), largest)
	return payload[:len(payload)+max(int(n), 0)]
}
