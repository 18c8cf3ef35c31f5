package locker

import (
	"os"
	"syscall"
)

// maxFiles is the most that one message carries (SCM_MAX_FD).
const maxFiles = 253

// New returns an empty locker.
func New() (*Locker, error) {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	return of(fds[0], fds[1]), nil
}

func of(in, out int) *Locker {
	return &Locker{os.NewFile(uintptr(in), "locker"), os.NewFile(uintptr(out), "locker")}
}

// Borrowed returns the locker that this process was lent, or nil. Call it once.
func Borrowed() *Locker {
	const in, out = 3, 4
	if os.Getenv(env) == "" {
		return nil
	}
	for _, fd := range []int{in, out} { // a wrapper may have closed them
		if kind, _ := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_TYPE); kind != syscall.SOCK_DGRAM {
			return nil
		}
		syscall.CloseOnExec(fd)
	}
	return of(in, out)
}

// Files returns copies of what the locker holds, for the caller to close.
func (l *Locker) Files() []*os.File {
	if l == nil {
		return nil
	}
	return l.receive(syscall.MSG_PEEK)
}

// Put replaces what the locker holds with copies of these.
func (l *Locker) Put(files []*os.File) error {
	if l == nil {
		return nil
	}
	for _, old := range l.receive(0) { // there is never more than one message
		_ = old.Close()
	}
	if len(files) == 0 {
		return nil
	}
	var fds []int
	for _, f := range files {
		fds = append(fds, int(f.Fd()))
	}
	return os.NewSyscallError("sendmsg", syscall.Sendmsg(int(l.in.Fd()), []byte{0}, syscall.UnixRights(fds...), nil, syscall.MSG_DONTWAIT))
}

func (l *Locker) receive(flags int) (files []*os.File) {
	control := make([]byte, syscall.CmsgSpace(4*maxFiles))
	_, n, _, _, err := syscall.Recvmsg(int(l.out.Fd()), make([]byte, 1), control, flags|syscall.MSG_DONTWAIT|syscall.MSG_CMSG_CLOEXEC)
	if err != nil {
		return nil
	}
	messages, _ := syscall.ParseSocketControlMessage(control[:n])
	for _, m := range messages {
		fds, _ := syscall.ParseUnixRights(&m)
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "kept"))
		}
	}
	return files
}
