package media

import (
	"net/netip"
	"os"
	"runtime"
	"testing"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/tandemgw/tandem/internal/media/offload"
)

func check(err error) { must(0, err) }

// A kernelBench is a bench with offload. The kernel goes by the bench's clock too.
type kernelBench struct {
	*bench
	clock *ebpf.Map
}

func newKernelBench(t *testing.T, locker offload.Locker, addrs ...netip.Addr) kernelBench {
	t.Helper()
	clock := must(ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1}))
	t.Cleanup(func() { _ = clock.Close() })
	b := kernelBench{newBench(t, addrs...), clock}
	b.ticked = func() { check(clock.Put(uint32(0), b.now+clockOffset)) }
	b.ticked()
	b.startOffload(locker)
	return b
}

func (b kernelBench) startOffload(locker offload.Locker) {
	b.Helper()
	if err := b.offload(offload.Config{Locker: locker, Clock: b.clock}); err != nil {
		b.Fatalf("%+v", err)
	}
}

// chat has each peer say 20 ms.
func (b *bench) chat(peers ...*far) {
	for _, p := range peers {
		p.speak(sine(400))
	}
	b.pass(defaultPtime)
}

// untilOffloaded has the peers talk until the kernel relays them all. Routes are looked up in real time.
func (b *bench) untilOffloaded(peers ...*far) {
	b.Helper()
	b.until("the kernel to relay", func() bool {
		b.chat(peers...)
		time.Sleep(time.Millisecond)
		for _, p := range peers {
			if !p.Quality().Offloaded {
				return false
			}
		}
		return true
	})
}

// A site is another machine, at the end of a veth pair.
type site struct {
	space  netns.NsHandle
	handle *netlink.Handle
	// near is our end of the pair, and far is its own.
	near, far netlink.Link
}

// newSite gives each end its addresses, with their prefixes.
func newSite(t *testing.T, name string, near, far []string) *site {
	t.Helper()
	s, made := &site{}, make(chan struct{})
	go func() {
		defer close(made)
		runtime.LockOSThread() // and the thread ends with the goroutine
		s.space = must(netns.New())
	}()
	<-made
	s.handle = must(netlink.NewHandleAt(s.space, unix.NETLINK_ROUTE))
	t.Cleanup(func() { s.handle.Close(); _ = s.space.Close() })
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.PeerName, pair.PeerNamespace = name, "far", netlink.NsFd(s.space)
	check(netlink.LinkAdd(pair))
	s.near, s.far = must(netlink.LinkByName(name)), must(s.handle.LinkByName("far"))
	check(s.handle.LinkSetUp(must(s.handle.LinkByName("lo"))))
	check(netlink.LinkSetUp(s.near))
	check(s.handle.LinkSetUp(s.far))
	for i := range near {
		check(netlink.AddrAdd(s.near, readyAddr(near[i])))
		check(s.handle.AddrAdd(s.far, readyAddr(far[i])))
	}
	return s
}

func readyAddr(prefix string) *netlink.Addr {
	addr := must(netlink.ParseAddr(prefix))
	addr.Flags = unix.IFA_F_NODAD
	return addr
}

// within runs f at the site, or here if that is nil.
func (s *site) within(f func()) {
	if s == nil {
		f()
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		check(netns.Set(s.space))
		f()
	}()
	<-done
}

// finishChecksums has an interface send whole checksums, which the other end then verifies.
func finishChecksums(name string) {
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0))
	defer func() { _ = unix.Close(fd) }()
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *[2]uint32
		_     [16]byte
	}{value: &[2]uint32{unix.ETHTOOL_STXCSUM, 0}}
	copy(request.name[:], name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		panic(errno)
	}
}

// An end is where a peer is, and which of the engine's addresses it talks to.
type end struct {
	site        *site
	peer, local netip.Addr
}

func (b *bench) joinFrom(e end, s Stream, formats ...Format) *far {
	p := b.joinAt(e.local, s, formats...)
	e.site.within(func() { p.socket, p.addr = b.listen(e.peer) })
	p.stream.Remote, p.stream.RTCP = p.addr, p.addr
	p.configure(p.stream)
	return p
}

// A shelf is an [offload.Locker] within one process.
type shelf []*os.File

func copies(files []*os.File) (all []*os.File) {
	for _, f := range files {
		all = append(all, os.NewFile(uintptr(must(unix.Dup(int(f.Fd())))), f.Name()))
	}
	return all
}

func (s *shelf) Files() []*os.File { return copies(*s) }

func (s *shelf) Put(files []*os.File) error {
	for _, old := range *s {
		_ = old.Close()
	}
	*s = copies(files)
	return nil
}
