package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/viper"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Limits of a config. docs/security.md lists them all.
const (
	maxBytes  = 32 << 20
	maxDepth  = 16
	maxValues = 5_000_000 // with each alias as often as it is used
)

var errTooDeep = fmt.Errorf("it is nested more than %d deep", maxDepth)

// A format is a file's syntax, by viper's name for it.
type format string

const (
	inYAML format = "yaml"
	inJSON format = "json"
	inTOML format = "toml"
)

// A fileDecoder decodes a file for viper, and keeps the result. viper's own decoders would lose
// the digits of 0123 and one of two keys that differ in case, and its views leave out a key
// that holds nothing, even a misspelt one.
//
// Every scalar becomes a string, as it was written.
type fileDecoder struct {
	format   format
	text     []byte
	settings map[string]any
	// lines maps each key to its line. It is nil until locate needs it.
	lines map[string]int
}

// Decoder implements viper.DecoderRegistry.
func (s *fileDecoder) Decoder(string) (viper.Decoder, error) { return s, nil }

// Decode implements viper.Decoder.
func (s *fileDecoder) Decode(text []byte, into map[string]any) error {
	s.text, s.settings = text, into
	decode := map[format]func() (any, error){inYAML: s.decodeYAML, inJSON: s.decodeJSON, inTOML: s.decodeTOML}[s.format]
	root, err := decode()
	fields, isMapping := root.(map[string]any)
	if err == nil && root != nil && !isMapping {
		return errors.New("it must hold keys and values")
	}
	for name, field := range fields {
		into[name] = field
	}
	return err
}

func (s *fileDecoder) read(data []byte) error {
	v := viper.NewWithOptions(viper.WithDecoderRegistry(s))
	v.SetConfigType(string(s.format))
	err := v.ReadConfig(inUTF8(data))
	if inParser := errors.Unwrap(err); inParser != nil {
		return inParser
	}
	return err
}

// inUTF8 converts UTF-16 to UTF-8. Without a byte-order mark, it detects UTF-16 by the zero byte in
// the first character, which is ASCII.
func inUTF8(data []byte) io.Reader {
	fallback := encoding.Nop
	if len(data) > 1 && (data[0] == 0) != (data[1] == 0) {
		fallback = unicode.UTF16(map[bool]unicode.Endianness{true: unicode.BigEndian, false: unicode.LittleEndian}[data[0] == 0], unicode.IgnoreBOM)
	}
	return transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(fallback.NewDecoder()))
}

// locate sets each problem's line to that of its key, or of the nearest parent key.
func (s *fileDecoder) locate(problems Problems) {
	s.lines = make(map[string]int)
	_ = s.Decode(s.text, make(map[string]any)) // it has succeeded once
	for i, p := range problems {
		for key := p.Key; key != "" && problems[i].Line == 0; key = parentOf(key) {
			problems[i].Line = s.lines[key]
		}
	}
}

// place records the line of a mapping's key or a list's item, and returns its full key. It does
// nothing and returns "" while s.lines is nil.
func place[T string | int](s *fileDecoder, parent string, child T, line func() int) (key string) {
	if s.lines == nil {
		return ""
	}
	switch child := any(child).(type) {
	case string:
		key = keyOf(parent, child)
	case int:
		key = itemOf(parent, child)
	}
	if s.lines[key] == 0 {
		s.lines[key] = line()
	}
	return key
}

func duplicate(name string, line int) error {
	return fmt.Errorf("line %d: the key %q is there twice; remove one, or merge the two", line, name)
}

// A lineCounter turns offsets into lines. They must not decrease.
type lineCounter struct {
	text          []byte
	offset, lines int
}

func (c *lineCounter) at(offset int) int {
	offset = max(min(offset, len(c.text)), c.offset)
	c.offset, c.lines = offset, c.lines+bytes.Count(c.text[c.offset:offset], []byte("\n"))
	return c.lines + 1
}
