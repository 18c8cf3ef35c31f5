package trace

import (
	"fmt"
	"strings"
	"testing"
)

func TestSecretsAreMaskedOnEveryRoute(t *testing.T) {
	const secret = "S3cr3t+/"
	for _, form := range []string{
		`Authorization: Digest username="ann", response="%s", nc=1`,
		"proxy-authorization :\r\n DIGEST nonce=\"n\",\r\n\tRESPONSE = %s,qop=auth",
		"Authorization: Bearer\r\n %s\r\nVia: here",
		"Authorization: %s",
		`Authentication-Info: rspauth="%s", nc=1`,
		"Refer-To: <sip:bob@example.net?Authorization=%s&Subject=hi>",
		"Contact: <sips:ann:%s@example.net:5061>",
		"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:%s|2^20|1:4;INLINE:%[1]s|2^20 KDR=1",
		"a=ice-pwd:%s",
		"a=key-mgmt:mikey %s",
		"k=%s",
		"a=X-pc-secret: %s",
		"L: p:10, X-pc-secret:%s",
		"L: sc-st: %s, p:10",
		"L: a:PCMU, k:base64:%s, e:on",
		"L:k:clear:%s",
		"Local {k=%s}",
	} {
		wire := []byte("v=0\r\n" + fmt.Sprintf(form, secret) + "\r\ns=-\r\n")
		sent, want := string(wire), strings.ReplaceAll(string(wire), secret, "xxxxxxxx")
		want = strings.Replace(want, "mikey ", "xxxxxx", 1)
		r, tap := Record{Protocol: SIP, Data: wire}, Tap{Archive: NewArchive(1 << 20)}
		live, stop := tap.Read()
		tap.Report(r)
		stop()
		routes := map[string]Record{"the stream": <-live}
		tap.Archive.Export = func(f Filed) { routes["the export"] = f.Record() }
		tap.Archive.Keep(r, Place{Legs: [2]*Leg{tap.Archive.NewLeg("A")}})
		tap.Archive.Keep(r, Place{Line: "1"})
		kept, _ := tap.Archive.Call("A")
		routes["a call"], routes["a line"] = kept[0], tap.Archive.Line("1")[0]
		for route, got := range routes {
			if string(got.Data) != want {
				t.Errorf("%s has %q, want %q", route, got.Data, want)
			}
		}
		if string(wire) != sent {
			t.Error("the sender's bytes were changed")
		}
	}
}

func TestMaskingLeavesTheRest(t *testing.T) {
	const message = "INVITE sip:ann@[::1]:5060;k=1 SIP/2.0\r\nk: timer\r\nK: 12-14\r\nRoute: <sip:10.0.0.1:5060;lr>, <sip:a@b>\r\nSubject: authorization: none\r\n\r\n"
	if got := (Record{Data: []byte(message)}).Masked().Data; string(got) != message {
		t.Errorf("got %q", got)
	}
}

func TestTunnelledKeysAreMasked(t *testing.T) {
	const form, ipbcp = "SG{bt/bit{bit=%x}}", "  v=0\r\ns=-\r\nk=%s\r\nt=0 0\r\n"
	got := Record{Protocol: H248, Data: fmt.Appendf(nil, form, fmt.Sprintf(ipbcp, "clear:key"))}.Masked()
	if want := fmt.Sprintf(form, fmt.Sprintf(ipbcp, "xxxxxxxxx")); string(got.Data) != want {
		t.Errorf("got %s, want %s", got.Data, want)
	}
}
