package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
)

// A document is one input being read.
type document struct {
	dir      string                 // what a file name in it is relative to
	keys     map[bfd.KeyID]*bfd.Key // of the running config, if any
	problems Problems
	failed   map[string]bool
}

// A value is a place in a document. Reading one never stops at an error: it
// records the problem and yields a fallback, so that one pass finds them all.
type value struct {
	doc *document
	key string
	raw any // as viper or encoding/json decoded it
	set bool
}

// fail records a problem, unless this place or one around it already has one.
func (v value) fail(format string, args ...any) {
	if v.bad() {
		return
	}
	if v.doc.failed == nil {
		v.doc.failed = make(map[string]bool)
	}
	v.doc.failed[v.key] = true
	v.doc.problems = append(v.doc.problems, Problem{v.key, fmt.Sprintf(format, args...)})
}

// conflict records a problem between parts of v, which hides none of their own.
func (v value) conflict(format string, args ...any) {
	if !v.bad() {
		v.fail(format, args...)
		delete(v.doc.failed, v.key)
	}
}

func (v value) bad() bool {
	for key := v.key; key != ""; key = key[:max(strings.LastIndexAny(key, ".["), 0)] {
		if v.doc.failed[key] {
			return true
		}
	}
	return false
}

func (v value) child(name string) value {
	if v.key != "" {
		name = v.key + "." + name
	}
	return value{doc: v.doc, key: name}
}

func (v value) list() []value {
	items, ok := v.raw.([]any)
	if !ok && v.raw != nil {
		v.fail("it must be a list, such as [a, b]")
	}
	values := make([]value, len(items))
	for i, item := range items {
		values[i] = value{doc: v.doc, key: fmt.Sprintf("%s[%d]", v.key, i), raw: item, set: true}
	}
	return values
}

// A mapping is a value with keys. It notes which are asked for.
type mapping struct {
	value
	fields map[string]any
	known  []string
}

func (v value) mapping() *mapping {
	fields, ok := v.raw.(map[string]any)
	if !ok && v.raw != nil {
		v.fail("it must hold keys and values")
	}
	return &mapping{value: v, fields: fields}
}

func (m *mapping) get(name string) value {
	m.known = append(m.known, name)
	v := m.child(name)
	v.raw, v.set = m.fields[name]
	return v
}

func (m *mapping) required(name string) value {
	v := m.get(name)
	if !v.set {
		v.fail("it is missing")
	}
	return v
}

// finish reports the keys that were never asked for.
func (m *mapping) finish() {
	for _, name := range slices.Sorted(maps.Keys(m.fields)) {
		if !slices.Contains(m.known, name) {
			m.child(name).fail("there is no such key; the keys here are %s", enumerate(m.known, "and"))
		}
	}
}

// enumerate lists things in a sentence.
func enumerate[T any](items []T, conjunction string) string {
	var b strings.Builder
	for i, item := range items {
		switch {
		case i == 0:
		case i == len(items)-1:
			b.WriteString(" " + conjunction + " ")
		default:
			b.WriteString(", ")
		}
		fmt.Fprint(&b, item)
	}
	return b.String()
}
