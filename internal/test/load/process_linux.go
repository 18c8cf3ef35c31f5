package load

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A Process is a process and all that it has started.
type Process int

// Family returns the ids of the process and its descendants.
func (p Process) Family() []int {
	children := map[int][]int{}
	stats, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range stats {
		stat, _ := os.ReadFile(path)
		if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > 1 {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			parent, _ := strconv.Atoi(fields[1])
			children[parent] = append(children[parent], pid)
		}
	}
	family := []int{int(p)}
	for i := 0; i < len(family); i++ { // it grows
		family = append(family, children[family[i]]...)
	}
	return family
}

// CPU returns the time that they have run, in the kernel too.
func (p Process) CPU() (total time.Duration) {
	for _, pid := range p.Family() {
		total += CPU(pid)
	}
	return total
}

// CPU returns the time that one process has run.
func CPU(pid int) time.Duration {
	var ran unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|2), &ran) // as clock_getcpuclockid makes it
	return time.Duration(ran.Nano())
}

// Memory returns the bytes that they have resident, other than files.
func (p Process) Memory() (total int) {
	for _, pid := range p.Family() {
		total += Memory(pid)
	}
	return total
}

// Memory returns the same for one process.
func Memory(pid int) int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	var kilobytes int
	_, _ = fmt.Sscan(rest, &kilobytes)
	return kilobytes << 10
}
