package compat

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
)

// jsonFields returns "name: type" for each field of a JSON object.
func jsonFields(t *testing.T, object []byte) (fields []string) {
	t.Helper()
	var values map[string]json.RawMessage
	if err := json.Unmarshal(object, &values); err != nil {
		t.Fatalf("%v: %s", err, object)
	}
	kinds := map[byte]string{'"': "string", '{': "object", '[': "array", 't': "boolean", 'f': "boolean", 'n': "null"}
	for name, value := range values {
		kind, ok := kinds[value[0]]
		if !ok {
			kind = "number"
		}
		fields = append(fields, name+": "+kind)
	}
	return fields
}

func prefixed(prefix string, lines []string) []string {
	for i := range lines {
		lines[i] = prefix + lines[i]
	}
	return lines
}

func TestJSONOfTheAPIKeepsItsBaseline(t *testing.T) {
	marshal := func(m *dynamicpb.Message) []string {
		object, err := apijson.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		return prefixed(string(m.Descriptor().Name())+".", jsonFields(t, object))
	}
	var lines []string
	messages := api.File_lspoam_v1_control_proto.Messages()
	for i := range messages.Len() {
		m := dynamicpb.NewMessage(messages.Get(i))
		always := make(map[string]bool)
		for _, line := range marshal(m) {
			always[line] = true
			lines = append(lines, line)
		}
		setOptionalFields(m)
		for _, line := range marshal(m) {
			if !always[line] {
				lines = append(lines, line+", if set")
			}
		}
	}
	compare(t, "json.txt", lines)
}

func setOptionalFields(m protoreflect.Message) {
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		if f := fields.Get(i); f.HasPresence() {
			m.Set(f, m.NewField(f))
		}
	}
}

// No one capture has every field, so this reads them from the decoder's code. The type of a
// value decides its JSON form. A name that several objects have is listed once for each.
func TestJSONOfDecodeKeepsItsBaseline(t *testing.T) {
	files, info := typeCheck(t, "internal/cli/decode")
	var lines []string
	uses := make(map[string]int)
	add := func(name, value ast.Expr) {
		if literal := info.Types[name].Value; literal != nil {
			line := constant.StringVal(literal) + ": " + strings.TrimPrefix(text(info.TypeOf(value)), "decode.")
			uses[line]++
			lines = append(lines, fmt.Sprintf("%s #%d", line, uses[line]))
		}
	}
	is := func(e ast.Expr, name string) bool {
		return info.TypeOf(e) != nil && strings.TrimPrefix(text(info.TypeOf(e)), "*") == "decode."+name
	}
	for _, file := range files {
		for node := range ast.Preorder(file) {
			switch n := node.(type) {
			case *ast.CompositeLit:
				if is(n, "field") {
					add(n.Elts[0], n.Elts[1])
				}
			case *ast.CallExpr:
				if method, ok := n.Fun.(*ast.SelectorExpr); ok && is(method.X, "group") && strings.HasPrefix(method.Sel.Name, "add") {
					add(n.Args[0], n.Args[1])
				}
			case *ast.ValueSpec:
				if len(n.Values) == 1 && is(n.Values[0], "protocol") {
					lines = append(lines, "protocol = "+info.Types[n.Values[0]].Value.String())
				}
			}
		}
	}
	compare(t, "decode.txt", lines)
}

func typeCheck(t *testing.T, dir string) (files []*ast.File, info *types.Info) {
	positions := token.NewFileSet()
	names, _ := filepath.Glob(filepath.Join(root, dir, "*.go"))
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(positions, name, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	imports, _ := compile(t, module+dir)
	info = &types.Info{Types: make(map[ast.Expr]types.TypeAndValue)}
	if _, err := (&types.Config{Importer: imports}).Check(module+dir, positions, files, info); err != nil {
		t.Fatal(err)
	}
	return files, info
}
