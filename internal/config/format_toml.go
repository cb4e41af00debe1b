package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/viper"
)

// tomlToken matches the characters that affect nesting. It also matches strings and comments, so
// that such characters within them are skipped.
var tomlToken = regexp.MustCompile(`"""(?s:\\.|.)*?"{3,5}|'''(?s:.)*?'{3,5}|"(?:\\.|[^"\n])*"|'[^'\n]*'|#.*|[\[\]{}.,=\n]`)

// decodeTOML reads the values as text, and then has viper's decoder check the syntax.
func (s *fileDecoder) decodeTOML() (any, error) {
	if err := s.checkTOMLDepth(); err != nil {
		return nil, err
	}
	r := &tomlReader{fileDecoder: s, counter: lineCounter{text: s.text}}
	root, err := r.document()
	if err != nil {
		return nil, err
	}
	decoder, err := viper.NewCodecRegistry().Decoder(string(inTOML))
	if err == nil {
		err = decoder.Decode(s.text, make(map[string]any))
	}
	if placed, ok := errors.AsType[*toml.DecodeError](err); ok {
		row, _ := placed.Position()
		return nil, fmt.Errorf("line %d: %w", row, err)
	}
	return root, err
}

type tomlReader struct {
	*fileDecoder
	counter lineCounter
}

// A table is a mapping, and its key.
type table struct {
	fields map[string]any
	key    string
}

func (r *tomlReader) line() int { return r.counter.lines + 1 }

// document reads the whole file. It stops at a syntax error, which decodeTOML then reports.
func (r *tomlReader) document() (_ map[string]any, err error) {
	root := table{fields: make(map[string]any)}
	var parser unstable.Parser
	parser.Reset(r.text)
	for current := root; err == nil && parser.NextExpression(); {
		e := parser.Expression()
		if e.Kind == unstable.KeyValue {
			err = r.assign(current, e)
			continue
		}
		parent, name := r.descend(root, e.Key())
		if e.Kind == unstable.ArrayTable {
			items, _ := parent.fields[name].([]any)
			parent.fields[name] = append(items, make(map[string]any))
		}
		current = r.enter(parent, name)
	}
	return root.fields, err
}

// descend follows a dotted key up to its last part.
func (r *tomlReader) descend(t table, parts unstable.Iterator) (_ table, name string) {
	for parts.Next() {
		r.counter.at(int(parts.Node().Raw.Offset))
		name = strings.ToLower(string(parts.Node().Data))
		if !parts.IsLast() {
			t = r.enter(t, name)
		}
	}
	return t, name
}

// enter returns the table of that name or, of a list of tables, the latest.
func (r *tomlReader) enter(t table, name string) table {
	key, v := place(r.fileDecoder, t.key, name, r.line), t.fields[name]
	if items, _ := v.([]any); len(items) > 0 {
		key, v = place(r.fileDecoder, key, len(items)-1, r.line), items[len(items)-1]
	}
	fields, exists := v.(map[string]any)
	if !exists {
		fields = make(map[string]any)
		t.fields[name] = fields
	}
	return table{fields, key}
}

func (r *tomlReader) assign(t table, e *unstable.Node) (err error) {
	t, name := r.descend(t, e.Key())
	if _, twice := t.fields[name]; twice {
		return duplicate(name, r.line())
	}
	t.fields[name], err = r.value(e.Value(), place(r.fileDecoder, t.key, name, r.line))
	return err
}

func (r *tomlReader) value(n *unstable.Node, key string) (_ any, err error) {
	children := n.Children()
	switch n.Kind {
	case unstable.Array:
		items := []any{}
		for err == nil && children.Next() {
			items = append(items, nil)
			items[len(items)-1], err = r.value(children.Node(), place(r.fileDecoder, key, len(items)-1, r.line))
		}
		return items, err
	case unstable.InlineTable:
		t := table{make(map[string]any), key}
		for err == nil && children.Next() {
			err = r.assign(t, children.Node())
		}
		return t.fields, err
	default:
		return string(n.Data), nil
	}
}

// checkTOMLDepth refuses deep nesting before the parser runs, since the parser has no limit.
func (s *fileDecoder) checkTOMLDepth() error {
	for depth, dots, at := 0, 0, 0; ; {
		found := tomlToken.FindIndex(s.text[at:])
		if found == nil {
			return nil
		}
		switch s.text[at+found[0]] {
		case '[', '{':
			depth++
		case ']', '}':
			depth = max(depth-1, 0)
		case '.':
			dots++
		case ',', '=', '\n':
			dots = 0
		}
		at += found[1]
		if depth+dots > maxDepth {
			return fmt.Errorf("line %d: %w", (&lineCounter{text: s.text}).at(at), errTooDeep)
		}
	}
}
