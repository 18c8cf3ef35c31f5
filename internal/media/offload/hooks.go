//go:build linux

package offload

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// hooks are where the program is attached. The kernel detaches each when its last descriptor is closed.
type hooks []link.Link

// ifindex is 0 for a hook whose interface has gone.
func ifindex(hook link.Link) int {
	if info, err := hook.Info(); err == nil && info.TCX() != nil {
		return int(info.TCX().Ifindex)
	}
	return 0
}

func (h *hooks) removeIf(unwanted func(link.Link) bool) {
	*h = slices.DeleteFunc(*h, func(hook link.Link) bool {
		if !unwanted(hook) {
			return false
		}
		_ = hook.Detach() // now, although the locker has it too
		_ = hook.Close()
		return true
	})
}

func (h *hooks) removeAll() { h.removeIf(func(link.Link) bool { return true }) }

var errNotEthernet = errors.New("it is neither Ethernet nor loopback")

// attachAtHome moves the inherited hooks to the new program, with no packet missed,
// and adds the interfaces that have the addresses. Others follow when a peer is behind them.
func (t *Table) attachAtHome() error {
	t.hooks.removeIf(func(hook link.Link) bool { return hook.Update(t.program) != nil })
	all, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("listing addresses: %w", err)
	}
	for _, addr := range t.cfg.Addrs {
		if err = t.attachAt(addr, all); err != nil && !errors.Is(err, errNotEthernet) {
			return err
		}
	}
	if len(t.hooks) == 0 {
		return err
	}
	return t.save()
}

func (t *Table) attachAt(addr netip.Addr, all []netlink.Addr) error {
	index := loopbackIndex // which has all of 127.0.0.0/8
	if i := slices.IndexFunc(all, func(a netlink.Addr) bool { return addrOf(a.IP) == addr }); i >= 0 {
		index = all[i].LinkIndex
	}
	home, err := netlink.LinkByIndex(index)
	if err != nil {
		return fmt.Errorf("finding the interface of %s: %w", addr, err)
	}
	if _, err := t.hook(home); err != nil {
		return fmt.Errorf("attaching to %s: %w", home.Attrs().Name, err)
	}
	return nil
}

// attach reports whether the program is on an interface, and puts it there if it can.
func (t *Table) attach(to netlink.Link) bool {
	added, err := t.hook(to)
	if added {
		_ = t.save() // without the locker, the program still works for as long as the process lives
	}
	return err == nil
}

func (t *Table) hook(to netlink.Link) (added bool, err error) {
	if kind := to.Attrs().EncapType; kind != "ether" && kind != "loopback" {
		return false, errNotEthernet
	}
	if slices.ContainsFunc(t.hooks, func(hook link.Link) bool { return ifindex(hook) == to.Attrs().Index }) {
		return false, nil
	}
	hook, err := link.AttachTCX(link.TCXOptions{Interface: to.Attrs().Index, Program: t.program, Attach: ebpf.AttachTCXIngress})
	if err != nil {
		return false, err
	}
	t.hooks.removeIf(func(hook link.Link) bool { return ifindex(hook) == 0 })
	t.hooks = append(t.hooks, hook)
	return true, nil
}

// save puts the array in the locker, and the hooks after it.
func (t *Table) save() error {
	if t.cfg.Locker == nil {
		return nil
	}
	fds := []int{t.array.FD()}
	for _, hook := range t.hooks {
		fds = append(fds, hook.(interface{ FD() int }).FD())
	}
	var files []*os.File
	for _, fd := range fds {
		copied, err := duplicate(fd)
		if err != nil {
			return err
		}
		file := os.NewFile(uintptr(copied), "bpf")
		defer file.Close()
		files = append(files, file)
	}
	return t.cfg.Locker.Put(files)
}

// inherit takes what save has left.
func (t *Table) inherit() {
	if t.cfg.Locker == nil {
		return
	}
	for i, file := range t.cfg.Locker.Files() {
		fd, err := duplicate(int(file.Fd()))
		switch _ = file.Close(); {
		case err != nil:
		case i == 0:
			t.array, _ = ebpf.NewMapFromFD(fd)
		default:
			if hook, err := link.NewFromFD(fd); err == nil {
				t.hooks = append(t.hooks, hook)
			}
		}
	}
	if t.array != nil {
		if info, err := t.array.Info(); err == nil && info.Name == t.cfg.name() {
			return
		}
	}
	_ = t.array.Close()
	t.array = nil
	t.hooks.removeAll()
}

func duplicate(fd int) (int, error) {
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	return copied, os.NewSyscallError("fcntl", err)
}
