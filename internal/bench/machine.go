//go:build linux

package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tandemgw/tandem/internal/test/isolate"
	"github.com/tandemgw/tandem/internal/test/load"
)

// runIsolated runs the command again in a network namespace of its own, if it is root.
func runIsolated() (ranAgain bool, err error) {
	if isolate.Inside() {
		return false, isolate.LoopbackUp()
	} else if os.Geteuid() != 0 {
		return false, nil
	}
	cmd := isolate.Command(os.Args[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return true, cmd.Run()
}

func ip(commands ...string) error {
	for _, c := range commands {
		if out, err := exec.Command("ip", strings.Fields(c)...).CombinedOutput(); err != nil {
			return fmt.Errorf("ip %s: %w: %s", c, err, out)
		}
	}
	return nil
}

// The two ends of the veth pair, from the range for benchmarks (RFC 2544 C.2.2).
var vethRelay, vethPhones = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.2")

// acrossVeth returns audio in another namespace, which goes when that is closed.
func acrossVeth() (audio *load.Audio, err error) {
	err = onOwnThread(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		err = ip(fmt.Sprint("link add phones type veth peer name relay netns ", os.Getpid()),
			fmt.Sprintf("addr add %s/24 dev phones", vethPhones), "link set phones up", "link set lo up")
		if err == nil {
			audio, err = load.NewAudio(vethPhones)
		}
		return err
	})
	return audio, errors.Join(err, ip(fmt.Sprintf("addr add %s/24 dev relay", vethRelay), "link set relay up"))
}

// The main goroutine keeps the first thread, by which the process's namespace goes.
func init() { runtime.LockOSThread() }

// onOwnThread runs f on a thread that ends with it.
func onOwnThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		done <- f()
	}()
	return <-done
}

// cores are the load's, the relay's, and all that there are.
var loadCore, relayCore, allCores = cores()

func cores() (first, last, all unix.CPUSet) {
	_ = unix.SchedGetaffinity(0, &all)
	for cpu, seen := 0, 0; seen < all.Count(); cpu++ {
		if !all.IsSet(cpu) {
			continue
		}
		if seen++; seen == 1 {
			first.Set(cpu)
		}
		if seen == all.Count() {
			last.Set(cpu)
		}
	}
	return first, last, all
}

// pinSelf moves every thread of this process.
func pinSelf(to unix.CPUSet) {
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		_ = unix.SchedSetaffinity(id, &to) // it may have ended
	}
}

// startOn has the processes that start makes inherit some cores.
func startOn(cores unix.CPUSet, start func() error) error {
	return onOwnThread(func() error { return errors.Join(unix.SchedSetaffinity(0, &cores), start()) })
}

// ownCPU is the load's time, and that of the kernel's threads which take over packets when a core is busy.
func ownCPU() time.Duration {
	total := load.CPU(os.Getpid())
	names, _ := filepath.Glob("/proc/[0-9]*/comm")
	for _, path := range names {
		if name, _ := os.ReadFile(path); strings.HasPrefix(string(name), "ksoftirqd/") {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			total += load.CPU(pid)
		}
	}
	return total
}
