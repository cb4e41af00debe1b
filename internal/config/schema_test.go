package config

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

func schemaAndTree(t *testing.T, file string) (*jsonschema.Schema, map[string]any) {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile("../../configs/schema.json")
	text, unread := os.ReadFile(file)
	var tree map[string]any
	if err := errors.Join(err, unread, yaml.Unmarshal(text, &tree)); err != nil {
		t.Fatal(err)
	}
	return schema, tree
}

func TestSchemaAcceptsEveryExample(t *testing.T) {
	files, _ := filepath.Glob("../../configs/*.yaml")
	for _, file := range append(files, "../../packaging/lspoam.yaml") {
		mustLoad(t, file)
		schema, tree := schemaAndTree(t, file)
		if err := schema.Validate(tree); err != nil {
			t.Errorf("%s: %v", file, err)
		}
	}
}

// The reader names the keys of a mapping when it meets one that it does not know.
func TestSchemaHasExactlyTheKeysThatAreRead(t *testing.T) {
	const stranger = "zzzzzzzzzzzzzzzz"
	root, tree := schemaAndTree(t, "../../configs/reference.yaml")
	read := make(map[*jsonschema.Schema][]string)
	var walk func(*jsonschema.Schema, any)
	walk = func(s *jsonschema.Schema, v any) {
		if s.Ref != nil {
			s = s.Ref
		}
		items, _ := v.([]any)
		for _, item := range items {
			walk(s.Items2020, item)
		}
		fields, isMapping := v.(map[string]any)
		if !isMapping {
			return
		}
		fields[stranger] = 1
		text, _ := json.Marshal(tree)
		_, err := ParseYAML(string(text))
		if root.Validate(tree) == nil {
			t.Errorf("%s allows any key", s.Location)
		}
		delete(fields, stranger)
		_, known, _ := strings.Cut(err.Error(), "the keys here are ")
		read[s] = append(read[s], strings.Fields(strings.NewReplacer(",", "", " and ", " ").Replace(known))...)
		for name, field := range fields {
			walk(s.Properties[name], field)
		}
	}
	walk(root, tree)
	for s, keys := range read {
		slices.Sort(keys)
		if got, want := slices.Sorted(maps.Keys(s.Properties)), slices.Compact(keys); !slices.Equal(got, want) {
			t.Errorf("%s has %v, want %v", s.Location, got, want)
		}
	}
}
