package settings

import (
	"errors"
	"net/netip"
)

// Admin is the [admin] section.
type Admin struct{ Listen netip.AddrPort }

func (s *Settings) readAdmin(t *table) {
	s.Admin = &Admin{required(t, "listen", `"127.0.0.1:8080"`, func(s string) (netip.AddrPort, error) {
		addr, err := listenAddress(s)
		if err == nil && !addr.Addr().IsLoopback() {
			err = errors.New("the admin API has no login, so it listens only on loopback")
		}
		return addr, err
	})}
}
