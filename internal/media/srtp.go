package media

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

// A Suite is an SRTP crypto suite, under its name in SDP (RFC 4568, RFC 7714).
type Suite string

// The suites that are supported.
const (
	AES128SHA80 Suite = "AES_CM_128_HMAC_SHA1_80"
	AES128SHA32 Suite = "AES_CM_128_HMAC_SHA1_32"
	AES128GCM   Suite = "AEAD_AES_128_GCM"
)

var profiles = map[Suite]srtp.ProtectionProfile{
	AES128SHA80: srtp.ProtectionProfileAes128CmHmacSha1_80,
	AES128SHA32: srtp.ProtectionProfileAes128CmHmacSha1_32,
	AES128GCM:   srtp.ProtectionProfileAeadAes128Gcm,
}

const (
	masterKeySize = 16
	replayWindow  = 128
	// maxSources bounds the SSRCs under one key, since each keeps a replay list.
	maxSources = 256
)

// KeySize returns the length of the suite's master key and salt together, or 0 if it is not supported.
func (s Suite) KeySize() int {
	salt, err := profiles[s].SaltLen()
	if err != nil {
		return 0
	}
	return masterKeySize + salt
}

// NewKey returns a random master key and salt.
func (s Suite) NewKey() []byte {
	key := make([]byte, s.KeySize())
	_, _ = rand.Read(key) // it cannot fail
	return key
}

// SRTP holds a stream's keys. Each is a master key followed by its salt.
type SRTP struct {
	Suite Suite `json:"suite"`
	// Local protects what we send, and Remote what the peer does.
	Local  []byte `json:"local"`
	Remote []byte `json:"remote"`
}

// crypto is a termination's two directions. The zero value leaves packets in the clear.
type crypto struct{ in, out keyed }

type keyed struct {
	*srtp.Context
	id    string
	guess *rolloverGuess // not nil until a resumed stream has had a packet
	// sources are the SSRCs that have proved to have the key.
	sources []uint32
}

// next keeps the state of a direction whose key stays, since its packet index has to go on.
func (c *crypto) next(keys *SRTP) (next crypto, err error) {
	if keys == nil {
		return crypto{}, nil
	}
	if next.in, err = c.in.next(keys.Suite, keys.Remote); err == nil {
		next.out, err = c.out.next(keys.Suite, keys.Local)
	}
	return next, err
}

func (k keyed) next(suite Suite, key []byte) (_ keyed, err error) {
	id := string(suite) + string(key)
	if id == k.id && id != "" {
		return k, nil
	}
	if len(key) != suite.KeySize() || len(key) == 0 {
		return k, fmt.Errorf("a key of %d bytes does not suit %q", len(key), suite)
	}
	k = keyed{id: id}
	k.Context, err = srtp.CreateContext(key[:masterKeySize], key[masterKeySize:], profiles[suite],
		srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
	return k, err
}

func (c *crypto) open(w *worker, data []byte, control bool) (_ []byte, ok bool) {
	if c.in.Context == nil {
		return data, true
	}
	if data, ok = c.in.decrypt(data, control, &w.header.Header); !ok {
		w.stats.Unauthentic++
	}
	return data, ok
}

// decrypt works in place, with header as room to work in.
func (k *keyed) decrypt(data []byte, control bool, header *rtp.Header) (_ []byte, ok bool) {
	if len(data) < rtpHeaderSize {
		return nil, false
	}
	ssrc := binary.BigEndian.Uint32(data[8:])
	if control {
		ssrc = binary.BigEndian.Uint32(data[4:])
	}
	known := slices.Contains(k.sources, ssrc)
	if !known && len(k.sources) == maxSources {
		return nil, false
	}
	var err error
	if control {
		data, err = k.DecryptRTCP(data[:0], data, nil)
	} else {
		k.guessRollover(ssrc)
		if data, err = k.DecryptRTP(data[:0], data, header); err == nil {
			k.guess = nil
		}
	}
	if err == nil && !known {
		k.sources = append(k.sources, ssrc)
	}
	return data, err == nil
}

func (c *crypto) seal(data []byte, control bool) (_ []byte, ok bool) {
	var err error
	switch {
	case c.out.Context == nil:
	case control:
		data, err = c.out.EncryptRTCP(nil, data, nil)
	default:
		data, err = c.out.EncryptRTP(data[:0], data, nil)
	}
	return data, err == nil
}
