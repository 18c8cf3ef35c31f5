package main

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestBIWFOutlivesSIGHUP(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	controller, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(err)
	defer controller.Close()
	free, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(err)
	check(free.Close())
	path := filepath.Join(t.TempDir(), "tandem.toml")
	check(os.WriteFile(path, fmt.Appendf(nil, "[media]\naddress = \"127.0.0.1\"\noffload = \"off\"\n[biwf]\nlisten = %q\ncontroller = %q\nregister_within = \"1ms\"\n",
		free.LocalAddr(), controller.LocalAddr()), 0o600))
	logged, log, err := os.Pipe()
	check(err)
	defer logged.Close()
	defer func(stderr *os.File) { os.Stderr = stderr }(os.Stderr)
	os.Stderr = log

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() {
		ended <- runBIWF(ctx, path)
		_, _ = controller.Close(), log.Close()
	}()
	if _, _, err := controller.ReadFrom(make([]byte, 2048)); err != nil { // it registers once it has its signals
		t.Fatal(<-ended)
	}
	check(syscall.Kill(os.Getpid(), syscall.SIGHUP))
	for lines := bufio.NewScanner(logged); lines.Scan(); {
		if strings.Contains(lines.Text(), "does not reload") {
			stop()
		}
	}
	if err := <-ended; err != nil || ctx.Err() == nil {
		t.Errorf("it ended by itself, with %v", err)
	}
}
