package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

type jsonReader struct {
	*fileDecoder
	*json.Decoder
	counter lineCounter
}

func (s *fileDecoder) decodeJSON() (any, error) {
	r := &jsonReader{s, json.NewDecoder(bytes.NewReader(s.text)), lineCounter{text: s.text}}
	r.UseNumber()
	root, err := r.value("", 0)
	_, end := r.Token()
	if err == nil && !errors.Is(end, io.EOF) {
		err = errors.New("something follows the end")
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("it ends too soon")
	}
	if err != nil && !strings.HasPrefix(err.Error(), "line ") {
		err = fmt.Errorf("line %d: %w", r.counter.lines+1, err)
	}
	return root, err
}

func (r *jsonReader) line() int { return r.counter.at(int(r.InputOffset())) }

func (r *jsonReader) value(key string, depth int) (any, error) {
	token, err := r.Token()
	r.line()
	switch {
	case err != nil || token == nil:
		return nil, err
	case depth > maxDepth:
		return nil, errTooDeep
	case token == json.Delim('{'):
		return r.mapping(key, depth)
	case token != json.Delim('['):
		return fmt.Sprint(token), nil
	}
	items := []any{}
	for r.More() {
		item, err := r.value(place(r.fileDecoder, key, len(items), r.line), depth+1)
		if items = append(items, item); err != nil {
			return nil, err
		}
	}
	_, err = r.Token()
	return items, err
}

func (r *jsonReader) mapping(key string, depth int) (any, error) {
	fields := make(map[string]any)
	for r.More() {
		token, err := r.Token()
		if r.line(); err != nil {
			return nil, err
		}
		name := strings.ToLower(fmt.Sprint(token))
		if _, twice := fields[name]; twice {
			return nil, duplicate(name, r.line())
		}
		if fields[name], err = r.value(place(r.fileDecoder, key, name, r.line), depth+1); err != nil {
			return nil, err
		}
	}
	_, err := r.Token()
	r.line()
	return fields, err
}
