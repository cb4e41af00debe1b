// Package apijson is the one JSON form of the API's messages, for curl and for
// the commands alike: names as in the .proto file, and zero values present.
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

// A Codec is a connect.Codec with that name. Unlike the default, it refuses a
// field that it does not know, as the config does.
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
