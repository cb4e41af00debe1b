package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

var tabIndent = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)

type yamlReader struct {
	*fileDecoder
	values   int
	anchored map[*yaml.Node]anchored
}

// An anchored value is decoded once, and counted each time that it is used.
type anchored struct {
	value  any
	values int
}

func (s *fileDecoder) decodeYAML() (any, error) {
	var first, second yaml.Node
	documents := yaml.NewDecoder(bytes.NewReader(s.text))
	err := documents.Decode(&first)
	if err == nil {
		err = documents.Decode(&second)
	}
	tab := tabIndent.FindIndex
	switch {
	case err == nil && second.Content[0].ShortTag() != "!!null":
		return nil, fmt.Errorf("line %d: a second document starts here; remove the ---", second.Line)
	case err == nil, errors.Is(err, io.EOF):
	case tab(s.text) != nil:
		return nil, fmt.Errorf("line %d: it is indented with a tab; YAML needs spaces", (&lineCounter{text: s.text}).at(tab(s.text)[0]))
	case strings.HasPrefix(err.Error(), "yaml: found character"): // the parser gives every line but the first
		return nil, errors.New(strings.Replace(err.Error(), "yaml", "line 1", 1))
	default:
		return nil, errors.New(strings.TrimPrefix(err.Error(), "yaml: "))
	}
	if len(first.Content) == 0 {
		return nil, nil
	}
	return (&yamlReader{fileDecoder: s, anchored: make(map[*yaml.Node]anchored)}).value(first.Content[0], "", 0)
}

func (r *yamlReader) value(n *yaml.Node, key string, depth int) (v any, err error) {
	before := r.values
	known, isKnown := r.anchored[n.Alias]
	r.values += 1 + known.values
	switch {
	case depth > maxDepth:
		return nil, fmt.Errorf("line %d: %w", n.Line, errTooDeep)
	case r.values > maxValues:
		return nil, fmt.Errorf("line %d: with its aliases it has more than %d values", n.Line, maxValues)
	case isKnown:
		return known.value, nil
	case n.Kind == yaml.AliasNode:
		return r.value(n.Alias, key, depth+1)
	case n.Kind == yaml.MappingNode:
		v, err = r.mapping(n, key, depth)
	case n.Kind == yaml.SequenceNode:
		items := make([]any, len(n.Content))
		for i := 0; i < len(items) && err == nil; i++ {
			items[i], err = r.value(n.Content[i], place(r.fileDecoder, key, i, lineOf(n.Content[i])), depth+1)
		}
		v = items
	case n.ShortTag() != "!!null":
		v = n.Value
	}
	if n.Anchor != "" {
		r.anchored[n] = anchored{v, r.values - before}
	}
	return v, err
}

func lineOf(n *yaml.Node) func() int { return func() int { return n.Line } }

func (r *yamlReader) mapping(n *yaml.Node, key string, depth int) (any, error) {
	fields := make(map[string]any, len(n.Content)/2)
	for i := 0; i < len(n.Content); i += 2 {
		at, name := n.Content[i], strings.ToLower(n.Content[i].Value)
		if _, twice := fields[name]; twice {
			return nil, duplicate(name, at.Line)
		}
		var err error
		if fields[name], err = r.value(n.Content[i+1], place(r.fileDecoder, key, name, lineOf(at)), depth+1); err != nil {
			return nil, err
		}
	}
	return merge(fields, n.Line)
}

// merge applies YAML's merge key <<. A mapping's own keys take precedence, and then the earlier of
// the merged mappings.
func merge(fields map[string]any, line int) (any, error) {
	others, merges := fields["<<"]
	if !merges {
		return fields, nil
	}
	delete(fields, "<<")
	list, isList := others.([]any)
	if !isList {
		list = []any{others}
	}
	for _, other := range list {
		inherited, ok := other.(map[string]any)
		if !ok {
			return nil, fmt.Errorf("line %d: << merges only keys and values", line)
		}
		for name, value := range inherited {
			if _, own := fields[name]; !own {
				fields[name] = value
			}
		}
	}
	return fields, nil
}
