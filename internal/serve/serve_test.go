package serve

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

func TestEveryKeyReachesTheHost(t *testing.T) {
	const text = `media.address = "192.0.2.1"
[sip]
listen = "192.0.2.1:5060"
tls = "192.0.2.1:5061"
ws = "192.0.2.1:8088"
wss = "192.0.2.1:8089"
certificate = "tandem.toml"
key = "tandem.toml"
advertise = "gw.example.net"
domain = "example.net"
proxy = ["192.0.2.2", "sip:192.0.2.3;transport=tls"]
allow = "192.0.2.0/24"
trusted = "192.0.2.2"
user = "gw"
password = "ours"
refer = false
session_expires = "5m"
callers.ann = "hers"
`
	path := filepath.Join(t.TempDir(), "tandem.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s, err := settings.LoadForHost(path)
	if err != nil {
		t.Fatal(err)
	}
	got := hostOptions(s.SIP, slog.New(slog.DiscardHandler))
	for user, want := range map[string]string{"ann": "hers", "gw": ""} {
		if password, known := got.Password(user); password != want || known != (want != "") {
			t.Errorf("the password of %s is %q, and known is %v", user, password, known)
		}
	}
	want := sipgohost.Options{
		Listen: netip.MustParseAddrPort("192.0.2.1:5060"), TLSPort: 5061, WSPort: 8088, WSSPort: 8089,
		Advertise: "gw.example.net", Domain: "example.net", Proxies: []string{"192.0.2.2", "sip:192.0.2.3;transport=tls"},
		Allow: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}, Trusted: []netip.Prefix{netip.MustParsePrefix("192.0.2.2/32")},
		Credentials: sipgohost.Credentials{User: "gw", Password: "ours"}, RefuseTransfers: true, SessionExpires: 5 * time.Minute,
	}
	if got.Password, got.Logger = nil, nil; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}
