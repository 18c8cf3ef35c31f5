package settings

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

var hostName = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]{0,252})$`)

// isHostName refuses what can only be a mistyped IPv4 address.
func isHostName(s string) bool {
	return hostName.MatchString(s) && strings.Trim(s, "0123456789.") != ""
}

func text(s string) (string, error) {
	if s == "" || strings.ContainsFunc(s, unicode.IsControl) {
		return "", errors.New("it is empty or holds a control character")
	}
	return s, nil
}

func digits(s string) (string, error) {
	if s == "" || strings.Trim(s, "0123456789") != "" {
		return "", fmt.Errorf("%q is not all digits", s)
	}
	return s, nil
}

func listenAddress(s string) (netip.AddrPort, error) {
	if strings.HasPrefix(s, ":") {
		s = "0.0.0.0" + s
	}
	addr, err := netip.ParseAddrPort(s)
	if err != nil || addr.Port() == 0 {
		return addr, fmt.Errorf("%q is not an IP address and a port", s)
	}
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), nil
}

func ownAddress(s string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(s)
	if err != nil || !addr.IsGlobalUnicast() && !addr.IsLoopback() {
		return addr, fmt.Errorf("%q is not an IP address that peers can send to", s)
	}
	return addr.Unmap(), nil
}

// splitHost reads an IP address or a host name, with or without a port.
func splitHost(s string, defaultPort uint16) (Address, error) {
	host, port := strings.Trim(s, "[]"), uint64(defaultPort)
	var err error
	if h, p, noPort := net.SplitHostPort(s); noPort == nil {
		host = h
		port, err = strconv.ParseUint(p, 10, 16)
	}
	ip, _ := netip.ParseAddr(host)
	switch {
	case err != nil || port == 0:
		return Address{}, fmt.Errorf("%q has no port from 1 to 65535", s)
	case ip.IsValid() && !ip.IsUnspecified() && !ip.IsMulticast():
		return Address{IP: ip.Unmap(), Port: uint16(port)}, nil
	case isHostName(host):
		return Address{Host: host, Port: uint16(port)}, nil
	}
	return Address{}, fmt.Errorf("%q is not an IP address or a host name", s)
}

func hostAndPort(s string) (Address, error) { return splitHost(s, 0) }

func hostAndOptionalPort(s string) (string, error) {
	_, err := splitHost(s, 1)
	return s, err
}

func network(s string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(s)
	if err != nil {
		return prefix, fmt.Errorf("%q is not an IP address or a network", s)
	}
	return prefix.Masked(), nil
}

func span(low, high uint64) func(string) ([2]uint64, error) {
	return func(s string) ([2]uint64, error) {
		a, b, both := strings.Cut(s, "-")
		if !both {
			b = a
		}
		first, badFirst := strconv.ParseUint(strings.TrimSpace(a), 10, 64)
		last, badLast := strconv.ParseUint(strings.TrimSpace(b), 10, 64)
		if badFirst != nil || badLast != nil || first < low || last < first || last > high {
			return [2]uint64{}, fmt.Errorf("%q is not a rising range within %d-%d", s, low, high)
		}
		return [2]uint64{first, last}, nil
	}
}

func between(low, high int64) func(int64) (int64, error) {
	return func(n int64) (int64, error) {
		if n < low || n > high {
			return 0, fmt.Errorf("%d is not from %d to %d", n, low, high)
		}
		return n, nil
	}
}

func atLeast(low time.Duration) func(string) (time.Duration, error) {
	return func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(s)
		if err != nil || d < low {
			return 0, fmt.Errorf("%q is not a time of %v or more", s, low)
		}
		return d, nil
	}
}

// oneOf ignores case, and returns the choice as it is spelt here.
func oneOf[T ~string](choices ...T) func(string) (T, error) {
	return func(s string) (T, error) {
		if i := slices.IndexFunc(choices, func(c T) bool { return strings.EqualFold(string(c), s) }); i >= 0 {
			return choices[i], nil
		}
		return "", fmt.Errorf("%q is not supported, only %q", s, choices)
	}
}

func flag(on bool) (bool, error) { return on, nil }

// file reads a path, which starts at the settings file's folder.
func (t *table) file(s string) (string, error) {
	if _, err := text(s); err != nil || filepath.IsAbs(s) {
		return s, err
	}
	return filepath.Join(filepath.Dir(t.doc.path), s), nil
}

func (t *table) existingFile(s string) (string, error) {
	path, err := t.file(s)
	if err == nil {
		_, err = os.Stat(path)
	}
	return path, err
}

// position numbers the choices from first.
func position(first int, choices ...string) func(string) (int, error) {
	return func(s string) (int, error) {
		choice, err := oneOf(choices...)(s)
		return first + slices.Index(choices, choice), err
	}
}
