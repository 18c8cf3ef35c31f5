package api_test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/promise"
)

const module = "github.com/tandemgw/tandem/"

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Stderr = "..", os.Stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

func TestPromisedGoAPI(t *testing.T) {
	public := slices.DeleteFunc(goList(t, "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./..."), func(path string) bool {
		return strings.Contains(path, "/internal/")
	})
	compiled := map[string]string{}
	for _, line := range goList(t, append([]string{"-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...) {
		path, file, _ := strings.Cut(line, " ")
		compiled[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	var lines []string
	for _, path := range public {
		pkg, err := packages.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		l := lister{pkg: pkg}
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				l.object(pkg.Scope().Lookup(name))
			}
		}
		lines = append(lines, l.lines...)
	}
	for _, line := range lines {
		if strings.Contains(line, "internal/") {
			t.Errorf("a user cannot name this type: %s", line)
		}
	}
	promise.Keep(t, "go.txt", lines)
}

// A lister gives each thing that a program can depend on a line of its own, so that a compatible change only adds lines.
type lister struct {
	pkg   *types.Package
	lines []string
}

func (l *lister) add(format string, args ...any) {
	l.lines = append(l.lines, strings.TrimPrefix(l.pkg.Path(), module)+": "+fmt.Sprintf(format, args...))
}

func (l *lister) object(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		l.add("const %s %s = %s", o.Name(), l.show(o.Type()), o.Val().ExactString())
	case *types.Var:
		l.add("var %s %s", o.Name(), l.show(o.Type()))
	case *types.Func:
		l.add("func %s%s", o.Name(), l.signature(o.Type()))
	case *types.TypeName:
		if o.IsAlias() {
			l.add("type %s = %s", o.Name(), l.show(types.Unalias(o.Type())))
		} else {
			l.named(o.Name(), o.Type())
		}
	}
}

func (l *lister) named(name string, t types.Type) {
	switch u := t.Underlying().(type) {
	case *types.Struct:
		if l.add("type %s struct", name); types.Comparable(t) {
			l.add("type %s is comparable", name)
		}
		for f := range u.Fields() {
			if f.Exported() {
				l.add("type %s has %s %s", name, f.Name(), l.show(f.Type()))
			}
		}
	case *types.Interface:
		// One more method would break a user's own implementations, if there can be any.
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, m.Name())
		}
		if slices.ContainsFunc(methods, func(name string) bool { return !token.IsExported(name) }) {
			methods = []string{"sealed"}
		}
		l.add("type %s interface { %s }", name, strings.Join(methods, ", "))
	default:
		l.add("type %s %s", name, l.show(u))
	}
	for receiver, t := range map[string]types.Type{name: t, "*" + name: types.NewPointer(t)} {
		for m := range types.NewMethodSet(t).Methods() {
			if m.Obj().Exported() {
				l.add("method (%s) %s%s", receiver, m.Obj().Name(), l.signature(m.Type()))
			}
		}
	}
	for _, other := range l.pkg.Scope().Names() {
		if o, ok := l.pkg.Scope().Lookup(other).(*types.TypeName); ok && o.Exported() && other != name {
			if i, ok := o.Type().Underlying().(*types.Interface); ok && types.Implements(t, i) {
				l.add("type %s implements %s", name, other)
			} else if ok && types.Implements(types.NewPointer(t), i) {
				l.add("type *%s implements %s", name, other)
			}
		}
	}
}

// signature leaves out the parameters' names, which may change.
func (l *lister) signature(t types.Type) string {
	s := t.(*types.Signature)
	list := func(tuple *types.Tuple) (shown []string) {
		for v := range tuple.Variables() {
			shown = append(shown, l.show(v.Type()))
		}
		return shown
	}
	var text string
	for p := range s.TypeParams().TypeParams() {
		text += fmt.Sprintf("[%s %s]", p, l.show(p.Constraint()))
	}
	params := list(s.Params())
	if s.Variadic() {
		params[len(params)-1] = "..." + strings.TrimPrefix(params[len(params)-1], "[]")
	}
	return strings.TrimSpace(text + "(" + strings.Join(params, ", ") + ") " + strings.Join(list(s.Results()), ", "))
}

func (l *lister) show(t types.Type) string {
	if _, ok := t.(*types.Signature); ok {
		return "func" + l.signature(t)
	}
	return types.TypeString(t, func(p *types.Package) string {
		if p == l.pkg {
			return ""
		}
		return strings.TrimPrefix(p.Path(), module)
	})
}
