package config

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/lspoam/lspoam/bfd"
)

const maxProblems = 1000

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
	raw any // as a fileDecoder produced it
	set bool
}

// fail records a problem, unless this key or one of its parents already has one.
func (v value) fail(format string, args ...any) {
	if v.bad() || len(v.doc.problems) > maxProblems {
		return
	}
	if len(v.doc.problems) == maxProblems {
		v.key, format, args = "errors", "there are more than these %d", []any{maxProblems}
	}
	if v.doc.failed == nil {
		v.doc.failed = make(map[string]bool)
	}
	v.doc.failed[v.key] = true
	v.doc.problems = append(v.doc.problems, Problem{Key: v.key, Text: fmt.Sprintf(format, args...)})
}

// conflict records a problem between several keys under v. Unlike fail, it lets those keys still
// report problems of their own.
func (v value) conflict(format string, args ...any) {
	if !v.bad() {
		v.fail(format, args...)
		delete(v.doc.failed, v.key)
	}
}

func (v value) bad() bool {
	for key := v.key; key != ""; key = parentOf(key) {
		if v.doc.failed[key] {
			return true
		}
	}
	return false
}

func keyOf(parent, name string) string {
	if parent == "" {
		return name
	}
	return parent + "." + name
}

func itemOf(parent string, i int) string { return parent + "[" + strconv.Itoa(i) + "]" }

func parentOf(key string) string { return key[:max(strings.LastIndexAny(key, ".["), 0)] }

func (v value) child(name string) value { return value{doc: v.doc, key: keyOf(v.key, name)} }

// maxItems limits every list except paths and peers.
const maxItems = 4096

func (v value) list() []value { return v.listOfAtMost(maxItems) }

func (v value) listOfAtMost(most int) []value {
	items, ok := v.raw.([]any)
	if !ok && v.raw != nil {
		v.fail("it must be a list, such as [a, b]")
	}
	if len(items) > most {
		v.fail("it has %d entries, and the limit is %d", len(items), most)
		return nil
	}
	values := make([]value, len(items))
	for i, item := range items {
		values[i] = value{doc: v.doc, key: itemOf(v.key, i), raw: item, set: true}
	}
	return values
}

// A mapping is a value with keys. It records which keys the parser asks for, so that finish can
// report the others.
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
		if !slices.Contains(m.known, name) && len(m.doc.problems) <= maxProblems {
			m.child(name).fail("there is no such key; %s", m.suggestKey(name))
		}
	}
}

func (m *mapping) suggestKey(unknown string) string {
	const maxLength = 64
	distance := func(name string) int {
		return levenshtein.ComputeDistance(name, unknown[:min(len(unknown), maxLength)])
	}
	nearest := slices.MinFunc(m.known, func(x, y string) int { return distance(x) - distance(y) })
	if distance(nearest) <= min(len(nearest)/2, 3) {
		return fmt.Sprintf("did you mean %s?", nearest)
	}
	return "the keys here are " + enumerate(m.known, "and")
}

// enumerate joins items as in "a, b and c".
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

// has reports whether v is a mapping with that key.
func (v value) has(name string) bool {
	fields, _ := v.raw.(map[string]any)
	return fields[name] != nil
}
