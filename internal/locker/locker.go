// Package locker keeps a plugin's open files while there is no plugin.
//
// A locker is a pair of sockets, which the host makes and gives to each plugin
// that it starts. A file that has been sent and not yet received stays open for
// as long as the sockets do. So the host need know nothing of what is in its
// locker, no other can reach it, and it is emptied by the host's own end.
package locker

import (
	"os"
	"os/exec"
)

// env tells a plugin that its first two extra files are a locker.
const env = "TANDEM_PLUGIN_LOCKER"

// A Locker holds one set of files. One that is nil holds nothing.
type Locker struct{ in, out *os.File }

// Lend gives the locker to a command, which must have no other extra files.
func (l *Locker) Lend(cmd *exec.Cmd) {
	if l != nil {
		cmd.Env, cmd.ExtraFiles = append(cmd.Env, env+"=1"), []*os.File{l.in, l.out}
	}
}

// Close lets go of the locker. What it holds is closed when no process has it any more.
func (l *Locker) Close() {
	if l != nil {
		_, _ = l.in.Close(), l.out.Close()
	}
}
