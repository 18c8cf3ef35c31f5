package integration

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/zaf/g711"

	"github.com/tandemgw/tandem/internal/lab"
)

// buildExample builds an example in a module of its own, as its reader would.
func buildExample(t *testing.T, name string) string {
	t.Helper()
	const module = "github.com/tandemgw/tandem"
	dir, root := t.TempDir(), must(filepath.Abs(".."))
	read := func(path string) string { return string(must(os.ReadFile(filepath.Join(root, path)))) }
	goMod := strings.Replace(read("go.mod"), module, "example.net/"+name, 1) + fmt.Sprintf("require %s v0.0.0\nreplace %[1]s => %q\n", module, root)
	check(t, os.CopyFS(dir, os.DirFS(filepath.Join(root, "examples", name))))
	for file, content := range map[string]string{"go.mod": goMod, "go.sum": read("go.sum")} {
		check(t, os.WriteFile(filepath.Join(dir, file), []byte(content), 0o600))
	}
	goTool := func(args ...string) string {
		cmd := exec.Command("go", args...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return string(out)
	}
	linked := goTool("list", "-deps", ".")
	heavy := regexp.MustCompile(module+`/(internal/)?(ncs|bicc|h248|media|bridge)\S*|\S*(pion/webrtc|ebpf|nats|gopacket)\S*`).FindAllString(linked, -1)
	if heavy != nil || !strings.Contains(linked, module+"/plugin\n") {
		t.Errorf("a host links %v", heavy)
	}
	goTool(slices.Concat([]string{"build", "-o", name}, buildFlags)...)
	return filepath.Join(dir, name)
}

// start runs a program until it exits or the test ends, and returns a function that waits for it.
func start(t *testing.T, dir, program string, args ...string) (wait func() error) {
	t.Helper()
	cmd, out := exec.Command(program, args...), &output{}
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, out, out
	check(t, cmd.Start())
	var err error
	exited := make(chan struct{})
	go func() {
		err = cmd.Wait()
		close(exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		if <-exited; t.Failed() {
			t.Logf("%s:\n%s", program, out)
		}
	})
	return func() error {
		<-exited
		return err
	}
}

func TestSipgoExample(t *testing.T) {
	t.Parallel()
	l, ctx := newLab(t), t.Context()
	phone := must(l.NewSIPPhone())
	start(t, l.Dir, buildExample(t, "sipgo"), "-tandem", binary, "-c", must(l.Write()), "-listen", l.SIP.String(), "-proxy", l.Proxy.String())
	for _, parties := range [][2]lab.Phone{{l.Lines[0], phone}, {phone, l.Trunks[0]}} {
		check(t, l.AwaitIdle(ctx))
		check(t, lab.Connect(ctx, parties[0], parties[1]))
		check(t, lab.Talk(ctx, parties[0], parties[1]))
		check(t, lab.Part(ctx, parties[0], parties[1]))
	}
}

func TestPlayfileExample(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	tone := make([]byte, 60*8000)
	for i := range tone {
		tone[i] = g711.EncodeUlawFrame(int16(8000 * math.Sin(2*math.Pi*500*float64(i)/8000)))
	}
	check(t, os.WriteFile(filepath.Join(l.Dir, "tone.ul"), tone, 0o600))
	line := l.Lines[0]
	wait := start(t, l.Dir, buildExample(t, "playfile"), "-tandem", binary, "-c", must(l.Write()), line.Number(), "tone.ul")
	check(t, line.Ring(t.Context()))
	line.Lift()
	await(t, "the file", func() bool { return line.Hears(500) })
	line.Line.HangUp()
	check(t, wait())
}
