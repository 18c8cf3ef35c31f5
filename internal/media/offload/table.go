//go:build linux

// Package offload relays plain RTP inside the Linux kernel, with an eBPF program at TCX ingress.
//
// The program and its owner share an array with one slot for each RTP port. A
// stream belongs to one of the two at a time, and its slot says which. Whatever
// the program does not relay, it leaves untouched.
package offload

import (
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

func (cfg *Config) firstPort() int { return (int(cfg.FirstPort) + 1) &^ 1 }

// ports counts the slots of one address.
func (cfg *Config) ports() int { return max((int(cfg.LastPort)-cfg.firstPort()+1)/2, 1) }

func (cfg *Config) has(f family) bool {
	return slices.ContainsFunc(cfg.Addrs, func(addr netip.Addr) bool { return familyOf(addr) == f })
}

func (cfg *Config) index(local netip.AddrPort) (int, bool) {
	addr, port := slices.Index(cfg.Addrs, local.Addr()), int(local.Port())-cfg.firstPort()
	return addr*cfg.ports() + port/2, addr >= 0 && port >= 0 && port%2 == 0 && port/2 < cfg.ports()
}

// name is the same for two arrays only if each slot means the same in both.
func (cfg *Config) name() string {
	return fmt.Sprintf("tandem_%08x", crc32.ChecksumIEEE(fmt.Append(nil, layoutVersion, unsafe.Sizeof(slot{}), cfg.Addrs, cfg.firstPort(), cfg.ports())))
}

// A Table is the program and its slots. It is safe for concurrent use.
type Table struct {
	cfg     Config
	array   *ebpf.Map
	memory  []byte
	slots   []slot
	program *ebpf.Program
	hooks   hooks
	routes  *routes

	mu sync.Mutex
	// inherited are the slots that the last process left in use, and that are not claimed yet.
	inherited map[*slot]struct{}
}

// Open loads the program, and puts it on the interfaces that have the addresses.
// It goes on with what is in the locker if that is for the same ports, and else removes it.
func Open(cfg Config) (*Table, error) {
	t := &Table{cfg: cfg, inherited: map[*slot]struct{}{}}
	if err := t.open(); err != nil {
		t.hooks.removeAll()
		t.release()
		return nil, explain(err)
	}
	t.routes = startRoutes(cfg.MaxPacket-rtpSize, t.attach)
	return t, nil
}

func (t *Table) open() (err error) {
	t.inherit()
	count := len(t.cfg.Addrs) * t.cfg.ports()
	if t.array == nil {
		t.array, err = ebpf.NewMap(&ebpf.MapSpec{
			Name: t.cfg.name(), Type: ebpf.Array, Flags: unix.BPF_F_MMAPABLE, KeySize: 4, ValueSize: uint32(unsafe.Sizeof(slot{})), MaxEntries: uint32(count),
		})
		if err != nil {
			return err
		}
	}
	if t.memory, err = unix.Mmap(t.array.FD(), 0, count*int(unsafe.Sizeof(slot{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return os.NewSyscallError("mmap", err)
	}
	t.slots = unsafe.Slice((*slot)(unsafe.Pointer(&t.memory[0])), count)
	for _, s := range t.inUse() {
		t.inherited[s] = struct{}{}
	}
	t.program, err = ebpf.NewProgram(&ebpf.ProgramSpec{Name: "tandem_rtp", Type: ebpf.SchedCLS, Instructions: t.cfg.program(t.array.FD())})
	if err != nil {
		return err
	}
	return t.attachAtHome()
}

func (t *Table) inUse() (slots []*slot) {
	for i := range t.slots {
		if s := &t.slots[i]; atomic.LoadUint32(&s.state)&^busy != off {
			slots = append(slots, s)
		}
	}
	return slots
}

// explain names what is missing.
func explain(err error) error {
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	_ = unix.Capget(&header, &sets[0])
	lacks := func(capability uint) bool { return sets[capability/32].Effective&(1<<(capability%32)) == 0 }
	noBPF, noAdmin := lacks(unix.CAP_BPF) && lacks(unix.CAP_SYS_ADMIN), lacks(unix.CAP_NET_ADMIN)
	switch {
	case noBPF && noAdmin:
		return errors.New("the process lacks CAP_BPF and CAP_NET_ADMIN")
	case noBPF:
		return errors.New("the process lacks CAP_BPF")
	case noAdmin:
		return errors.New("the process lacks CAP_NET_ADMIN")
	case errors.Is(err, ebpf.ErrNotSupported), errors.Is(err, unix.ENOSYS), errors.Is(err, unix.EINVAL):
		return fmt.Errorf("it needs Linux 6.6 or later, with eBPF and TCX: %w", err)
	case errors.Is(err, unix.EPERM):
		return errors.New("the kernel refuses the bpf call, as it does in a user namespace or under a seccomp filter")
	}
	return err
}

// Slot returns the slot of a port, or false if the port is not in the range.
func (t *Table) Slot(local netip.AddrPort) (Slot, bool) {
	i, ok := t.cfg.index(local)
	if !ok {
		return Slot{}, false
	}
	return Slot{&t.slots[i], t.routes, local.Addr()}, true
}

// Claim returns a slot that the last process left in use, if it relays from one port to another under that SSRC.
func (t *Table) Claim(local, from netip.AddrPort, ssrc uint32) (Slot, bool) {
	s, _ := t.Slot(local)
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, ok := t.inherited[s.slot]; !ok || s.rule.From != EndpointOf(from) || s.rule.SSRC != ssrc {
		return Slot{}, false
	}
	delete(t.inherited, s.slot)
	return s, true
}

// DropUnclaimed stops the rest of them.
func (t *Table) DropUnclaimed() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for s := range t.inherited {
		s.become(off)
	}
	clear(t.inherited)
}

// Close removes the program, unless a slot is still in use: that is left in the
// locker for the next process. No [Slot] may be used afterwards.
func (t *Table) Close() {
	t.routes.close()
	if len(t.inUse()) == 0 {
		t.hooks.removeAll()
	}
	t.release()
}

func (t *Table) release() {
	if len(t.hooks) == 0 && t.cfg.Locker != nil {
		_ = t.cfg.Locker.Put(nil) // what it holds is detached, and so harmless
	}
	for _, l := range t.hooks {
		_ = l.Close()
	}
	if t.memory != nil {
		_ = unix.Munmap(t.memory)
	}
	_ = t.program.Close()
	_ = t.array.Close()
}
