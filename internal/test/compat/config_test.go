package compat

import (
	"encoding/json"
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/lspoam/lspoam/internal/config"
)

// A key is what the parser accepts at one place of the config.
type key struct {
	words       []string // if it takes one of a fixed set
	least, most string   // if it takes a whole number
	inReference bool
}

// A keyProbe learns the keys from the parser. It puts a wrong key or value at each place of
// reference.yaml, and reads from the error what would have been right.
type keyProbe struct {
	tree map[string]any
	keys map[string]*key // by names such as "paths[].monitor.interval"
}

const wrong = "zzzzzzzzzzzzzzzz"

var (
	keysError  = regexp.MustCompile(wrong + `: there is no such key; the keys here are (.*)`)
	wordsError = regexp.MustCompile(`"` + wrong + `" is not ((?:[\w-]+, )*[\w-]+ or [\w-]+)(?:\n|$)`)
	rangeError = regexp.MustCompile(`"` + wrong + `" is not a whole number from (\d+) to (\d+)`)
	separator  = regexp.MustCompile(`, | and | or `)
)

func readReference(t *testing.T) []byte {
	text, err := os.ReadFile(root + "/configs/reference.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func parserKeys(t *testing.T) map[string]*key {
	p := &keyProbe{keys: make(map[string]*key)}
	text := readReference(t)
	_, invalid := config.ParseYAML(string(text))
	if err := errors.Join(invalid, yaml.Unmarshal(text, &p.tree)); err != nil {
		t.Fatalf("configs/reference.yaml: %v", err)
	}
	p.walk("", p.tree)
	return p.keys
}

// errorWith returns the parser's error while one field has that value.
func (p *keyProbe) errorWith(fields map[string]any, name string, value any) string {
	before, had := fields[name]
	fields[name] = value
	text, _ := json.Marshal(p.tree)
	fields[name] = before
	if !had {
		delete(fields, name)
	}
	if _, err := config.ParseYAML(string(text)); err != nil {
		return err.Error()
	}
	return ""
}

func (p *keyProbe) walk(place string, node any) {
	items, _ := node.([]any)
	for _, item := range items {
		p.walk(place+"[]", item)
	}
	fields, isMapping := node.(map[string]any)
	if !isMapping {
		return
	}
	known := keysError.FindStringSubmatch(p.errorWith(fields, wrong, 1))
	if known == nil {
		return
	}
	for _, name := range separator.Split(known[1], -1) {
		full := strings.TrimPrefix(place+"."+name, ".")
		if p.keys[full] == nil {
			p.keys[full] = new(key)
		}
		p.learn(p.keys[full], fields, name)
		p.walk(full, fields[name])
	}
}

func (p *keyProbe) learn(k *key, fields map[string]any, name string) {
	example, given := fields[name]
	k.inReference = k.inReference || given
	var value any = wrong
	if _, isList := example.([]any); isList {
		value = []any{wrong}
	}
	problem := p.errorWith(fields, name, value)
	if words := wordsError.FindStringSubmatch(problem); words != nil {
		k.words = append(k.words, separator.Split(words[1], -1)...)
		slices.Sort(k.words)
		k.words = slices.Compact(k.words)
	}
	if limits := rangeError.FindStringSubmatch(problem); limits != nil {
		k.least, k.most = limits[1], limits[2]
	}
}

func TestConfigKeysKeepTheirBaseline(t *testing.T) {
	var lines []string
	for name, k := range parserKeys(t) {
		lines = append(lines, name)
		for _, word := range k.words {
			lines = append(lines, name+": "+word)
		}
		if k.most != "" {
			lines = append(lines, name+": "+k.least+" to "+k.most)
		}
	}
	compare(t, "config.txt", lines)
}
