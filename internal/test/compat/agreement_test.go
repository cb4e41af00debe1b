package compat

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"google.golang.org/protobuf/reflect/protoreflect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

const inPath = "paths[]."

// schemaKeys returns the schema of each key. For a list, it is that of an item.
func schemaKeys(t *testing.T) map[string]*jsonschema.Schema {
	top, err := jsonschema.NewCompiler().Compile(root + "/configs/schema.json")
	if err != nil {
		t.Fatal(err)
	}
	keys := make(map[string]*jsonschema.Schema)
	var walk func(key, place string, s *jsonschema.Schema)
	walk = func(key, place string, s *jsonschema.Schema) {
		switch {
		case s.Ref != nil:
			walk(key, place, s.Ref)
		case s.Items2020 != nil:
			walk(key, place+"[]", s.Items2020)
		default:
			keys[key] = s
			for name, child := range s.Properties {
				full := strings.TrimPrefix(place+"."+name, ".")
				walk(full, full, child)
			}
		}
	}
	walk("", "", top)
	return keys
}

func protoKeys(prefix string, m protoreflect.MessageDescriptor) (keys []string) {
	for i := range m.Fields().Len() {
		f := m.Fields().Get(i)
		keys = append(keys, prefix+string(f.Name()))
		if f.Message() != nil {
			keys = append(keys, protoKeys(prefix+string(f.Name())+".", f.Message())...)
		}
	}
	return keys
}

// flagOf returns the flag of `lspoam bootstrap` for a key of a path, or "" if it needs none.
func flagOf(key string) string {
	key = strings.TrimPrefix(key, inPath)
	switch key {
	case "name", "in", "out", "monitor", "vccv.peer":
		return ""
	case "reflect.discriminator":
		return "--reflect"
	}
	return "--" + strings.NewReplacer("monitor.", "", "out.", "", ".", "-", "_", "-").Replace(key)
}

func TestEachKeyOfAPathIsInAllFivePlaces(t *testing.T) {
	parser, schema, reference := parserKeys(t), schemaKeys(t), string(readReference(t))
	proto := protoKeys(inPath, new(api.Path).ProtoReflect().Descriptor())
	help := section(run(t, "bootstrap", "--help"), "Flags")

	all := slices.Concat(slices.Collect(maps.Keys(parser)), slices.Collect(maps.Keys(schema)), proto)
	slices.Sort(all)
	for _, key := range slices.Compact(all) {
		if !strings.HasPrefix(key, inPath) {
			continue
		}
		// The reference gives a key in a comment if it cannot be set beside the others.
		inComment := strings.Contains(reference, "# "+key[strings.LastIndex(key, ".")+1:]+": ")
		var missing []string
		for place, has := range map[string]bool{
			"the parser in internal/config": parser[key] != nil,
			"api/lspoam/v1/control.proto":   slices.Contains(proto, key),
			"cmd/lspoam/pathflags.go":       flagOf(key) == "" || strings.Contains(help, "      "+flagOf(key)+" "),
			"configs/schema.json":           schema[key] != nil,
			"configs/reference.yaml":        parser[key] != nil && parser[key].inReference || inComment,
		} {
			if !has {
				missing = append(missing, place)
			}
		}
		if len(missing) > 0 {
			slices.Sort(missing)
			t.Errorf("%s is still to be added to: %s", key, strings.Join(missing, "; "))
		}
	}
}

func TestSchemaHasTheParsersWordsAndRanges(t *testing.T) {
	schema := schemaKeys(t)
	for name, k := range parserKeys(t) {
		s := schema[name]
		if s == nil {
			t.Errorf("configs/schema.json lacks %s", name)
			continue
		}
		var words []string
		if s.Enum != nil {
			for _, word := range s.Enum.Values {
				words = append(words, fmt.Sprint(word))
			}
		} else if s.Validate(true) == nil {
			words = []string{"true", "false"}
		}
		slices.Sort(words)
		if k.words != nil && !slices.Equal(words, k.words) {
			t.Errorf("%s: configs/schema.json has %v, and the parser takes %v", name, words, k.words)
		}
		if k.most != "" && (s.Minimum == nil || s.Maximum == nil || s.Minimum.RatString() != k.least || s.Maximum.RatString() != k.most) {
			t.Errorf("%s: configs/schema.json has %v to %v, and the parser takes %s to %s", name, s.Minimum, s.Maximum, k.least, k.most)
		}
	}
}
