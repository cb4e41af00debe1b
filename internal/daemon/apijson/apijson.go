// Package apijson writes the API's messages as JSON, for the API, the commands and hooks. Fields
// have their names from the .proto file, and zero values are included.
package apijson

import (
	"bytes"
	"encoding/json"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// Marshal returns m on one line.
func Marshal(m proto.Message) ([]byte, error) {
	loose, err := protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(m)
	if err != nil {
		return nil, err
	}
	var compact bytes.Buffer // protojson varies its white space on purpose
	err = json.Compact(&compact, loose)
	return compact.Bytes(), err
}

// A Codec is a connect.Codec, and its value is the codec's name. Unlike the default codec, it
// refuses unknown fields, as the config does.
type Codec string

// Name implements connect.Codec.
func (c Codec) Name() string { return string(c) }

// Marshal implements connect.Codec.
func (Codec) Marshal(message any) ([]byte, error) {
	m, ok := message.(proto.Message)
	if !ok {
		return nil, fmt.Errorf("%T is not a protobuf message", message)
	}
	return Marshal(m)
}

// Unmarshal implements connect.Codec.
func (Codec) Unmarshal(data []byte, message any) error {
	m, ok := message.(proto.Message)
	if !ok {
		return fmt.Errorf("%T is not a protobuf message", message)
	}
	if len(data) == 0 {
		return nil
	}
	return protojson.Unmarshal(data, m)
}
