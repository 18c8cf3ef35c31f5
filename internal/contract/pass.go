package contract

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"time"

	"google.golang.org/protobuf/proto"
)

const (
	// passLife is long, so that an emergency call gets through between nodes whose clocks are adrift.
	passLife  = 10 * time.Minute
	macLength = 16
	maxPass   = 8192
)

func mac(body, key []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(body)
	return h.Sum(nil)[:macLength]
}

// Seal signs a pass, and returns it as a token for a SIP header.
func (p *Pass) Seal(key []byte) string {
	body, _ := proto.Marshal(p) // text that is not UTF-8 fails the setup around it too
	return base64.RawURLEncoding.EncodeToString(append(mac(body, key), body...))
}

// OpenPass returns nil unless a pass was sealed with the key, lately, and for that node.
func OpenPass(sealed string, key []byte, node string) *Pass {
	if len(key) == 0 || len(sealed) > maxPass {
		return nil
	}
	data, err := base64.RawURLEncoding.DecodeString(sealed)
	if err != nil || len(data) < macLength || !hmac.Equal(data[:macLength], mac(data[macLength:], key)) {
		return nil
	}
	p := &Pass{}
	if proto.Unmarshal(data[macLength:], p) != nil || p.GetTo() != node || time.Since(time.Unix(p.GetUnixSeconds(), 0)).Abs() > passLife {
		return nil
	}
	return p
}
