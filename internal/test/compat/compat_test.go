package compat

import (
	"flag"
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

	"google.golang.org/protobuf/reflect/protoreflect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

var record = flag.Bool("record", false, "add what is new to the baselines")

const (
	module = "github.com/lspoam/lspoam/"
	root   = "../../.."
)

func TestGoAPIKeepsItsBaseline(t *testing.T)      { compare(t, "go.txt", goAPI(t)) }
func TestControlAPIKeepsItsBaseline(t *testing.T) { compare(t, "proto.txt", controlAPI()) }

// compare fails for each line of a baseline that is gone, and for each new line that is not
// recorded yet. Recording never removes a line.
func compare(t *testing.T, file string, now []string) {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	baseline := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	for _, line := range baseline {
		if !slices.Contains(now, line) {
			t.Errorf("changed or removed: %s", line)
		}
	}
	for _, line := range now {
		if slices.Contains(baseline, line) {
			continue
		}
		baseline = append(baseline, line)
		if !*record {
			t.Errorf("new; `go test ./internal/test/compat -record` makes it a promise: %s", line)
		}
	}
	if *record {
		slices.Sort(baseline)
		if err := os.WriteFile(file, []byte(strings.Join(baseline, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// compile returns an importer of those packages and all that they import, and the file of each.
func compile(t *testing.T, packages ...string) (imports types.Importer, exports map[string]string) {
	listed, err := exec.Command("go", append([]string{"list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, packages...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	exports = make(map[string]string)
	for line := range strings.Lines(string(listed)) {
		name, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[name] = file
	}
	return importer.ForCompiler(token.NewFileSet(), "gc", func(name string) (io.ReadCloser, error) { return os.Open(exports[name]) }), exports
}

// goAPI has a line for each thing that the libraries export.
func goAPI(t *testing.T) (lines []string) {
	imports, exports := compile(t, module+"bfd", module+"mpls/...", module+"lspping", module+"oamtlv", module+"oamlayers")
	for name := range exports {
		if !strings.HasPrefix(name, module) || strings.Contains(name, "/internal/") {
			continue
		}
		pkg, err := imports.Import(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range slices.DeleteFunc(pkg.Scope().Names(), func(name string) bool { return !token.IsExported(name) }) {
			for _, line := range describe(pkg.Scope().Lookup(name)) {
				lines = append(lines, pkg.Name()+"."+name+line)
			}
		}
	}
	return lines
}

func describe(o types.Object) (lines []string) {
	switch o := o.(type) {
	case *types.Const:
		return []string{fmt.Sprintf(" %s = %s", text(o.Type()), o.Val().ExactString())}
	case *types.TypeName:
	default:
		return []string{" " + text(o.Type())}
	}
	switch under := o.Type().Underlying().(type) {
	case *types.Interface: // in one line, since a further method breaks its implementations
		var methods []string
		for m := range under.Methods() {
			methods = append(methods, m.Name()+strings.TrimPrefix(text(m.Type()), "func"))
		}
		return []string{" interface{" + strings.Join(methods, "; ") + "}"}
	case *types.Struct:
		lines = []string{" struct" + map[bool]string{true: ", comparable"}[types.Comparable(under)]}
		for f := range under.Fields() {
			if f.Exported() {
				lines = append(lines, "."+f.Name()+" "+text(f.Type()))
			}
		}
	default:
		lines = []string{" " + text(under)}
	}
	onValue := types.NewMethodSet(o.Type())
	for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
		if name := m.Obj().Name(); m.Obj().Exported() {
			lines = append(lines, "."+name+strings.TrimPrefix(text(m.Type()), "func")+map[bool]string{true: ", on a pointer"}[onValue.Lookup(nil, name) == nil])
		}
	}
	return lines
}

// text leaves out the names of parameters, which may change.
func text(t types.Type) string {
	f, isFunc := t.(*types.Signature)
	if !isFunc {
		return types.TypeString(t, (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) string {
		var all []string
		for v := range tuple.Variables() {
			all = append(all, text(v.Type()))
		}
		return strings.Join(all, ", ")
	}
	return fmt.Sprintf("func(%s%s) (%s)", list(f.Params()), map[bool]string{true: "..."}[f.Variadic()], list(f.Results()))
}

// controlAPI has a line for each method and each field, from which the generated code follows.
func controlAPI() (lines []string) {
	file := api.File_lspoam_v1_control_proto
	methods := file.Services().Get(0).Methods()
	for i := range methods.Len() {
		m := methods.Get(i)
		lines = append(lines, fmt.Sprintf("%s(%s) %s%s", m.FullName(), m.Input().Name(), map[bool]string{true: "stream "}[m.IsStreamingServer()], m.Output().Name()))
	}
	for i := range file.Messages().Len() {
		fields := file.Messages().Get(i).Fields()
		for j := range fields.Len() {
			f := fields.Get(j)
			lines = append(lines, fmt.Sprintf("%s.%s = %d: %s", f.Parent().Name(), f.Name(), f.Number(), typeOf(f)))
		}
	}
	return lines
}

func typeOf(f protoreflect.FieldDescriptor) string {
	name := f.Kind().String()
	switch {
	case f.IsMap():
		return fmt.Sprintf("map<%s, %s>", typeOf(f.MapKey()), typeOf(f.MapValue()))
	case f.Message() != nil:
		name = string(f.Message().FullName())
	case f.HasOptionalKeyword():
		name = "optional " + name
	}
	return map[bool]string{true: "repeated "}[f.IsList()] + name
}
