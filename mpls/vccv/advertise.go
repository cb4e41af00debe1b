package vccv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

var (
	// ErrMalformed is wrapped by every error of a parser, but for ErrHidden.
	ErrMalformed = errors.New("malformed VCCV advertisement")
	// ErrHidden means an AVP that only the control connection's secret can reveal.
	ErrHidden = errors.New("the AVP is hidden")
)

const (
	ldpParameterID, ldpParameterLen = 0x0c, 4

	avpCapability     = 96
	avpDiscriminators = 102
	avpHeaderLen      = 6
	avpHidden         = 0x4000
	avpMaxLen         = 0x03ff
)

// AppendLDP appends the VCCV interface parameter (RFC 5085 section 5.3.1) to b.
func (c Capabilities) AppendLDP(b []byte) []byte {
	return append(b, ldpParameterID, ldpParameterLen, byte(c.CC), byte(c.CV))
}

// ParseLDP reads the VCCV interface parameter at the start of b.
func ParseLDP(b []byte) (Capabilities, error) {
	if len(b) < ldpParameterLen || b[0] != ldpParameterID || b[1] != ldpParameterLen {
		return Capabilities{}, fmt.Errorf("%w: no interface parameter with id 12 and length 4", ErrMalformed)
	}
	return Capabilities{CC(b[2]), CV(b[3])}, nil
}

// AppendAVP appends the VCCV Capability AVP (RFC 5085 section 6.3.1) to b.
func (c Capabilities) AppendAVP(b []byte) []byte {
	return appendAVP(b, avpCapability, []byte{byte(c.CC), byte(c.CV)})
}

// ParseAVP reads the VCCV Capability AVP at the start of b.
func ParseAVP(b []byte) (Capabilities, error) {
	value, err := parseAVP(b, avpCapability)
	if err == nil && len(value) != 2 {
		err = fmt.Errorf("%w: a value of %d bytes, not 2", ErrMalformed, len(value))
	}
	if err != nil {
		return Capabilities{}, err
	}
	return Capabilities{CC(value[0]), CV(value[1])}, nil
}

// Targets are the S-BFD discriminators that one end reflects.
type Targets []uint32

// AppendAVP appends the S-BFD Target Discriminator ID AVP (RFC 7886) to b.
func (t Targets) AppendAVP(b []byte) ([]byte, error) {
	if most := (avpMaxLen - avpHeaderLen) / 4; len(t) == 0 || len(t) > most {
		return nil, fmt.Errorf("the AVP holds 1 to %d discriminators, not %d", most, len(t))
	}
	var value []byte
	for _, d := range t {
		value = binary.BigEndian.AppendUint32(value, d)
	}
	return appendAVP(b, avpDiscriminators, value), nil
}

// ParseTargetsAVP reads the S-BFD Target Discriminator ID AVP at the start of b.
func ParseTargetsAVP(b []byte) (Targets, error) {
	value, err := parseAVP(b, avpDiscriminators)
	if err == nil && (len(value) == 0 || len(value)%4 != 0) {
		err = fmt.Errorf("%w: %d bytes are no list of discriminators", ErrMalformed, len(value))
	}
	if err != nil {
		return nil, err
	}
	var t Targets
	for word := range slices.Chunk(value, 4) {
		t = append(t, binary.BigEndian.Uint32(word))
	}
	return t, nil
}

// appendAVP is RFC 3931 section 5.1, with M and H clear.
func appendAVP(b []byte, attribute uint16, value []byte) []byte {
	b = append(binary.BigEndian.AppendUint16(b, uint16(avpHeaderLen+len(value))), 0, 0)
	return append(binary.BigEndian.AppendUint16(b, attribute), value...)
}

func parseAVP(b []byte, attribute uint16) ([]byte, error) {
	if len(b) < avpHeaderLen {
		return nil, fmt.Errorf("%w: shorter than an AVP's header", ErrMalformed)
	}
	bits := binary.BigEndian.Uint16(b)
	switch length := int(bits & avpMaxLen); {
	case length < avpHeaderLen || length > len(b):
		return nil, fmt.Errorf("%w: an AVP of length %d, in %d bytes", ErrMalformed, length, len(b))
	case binary.BigEndian.Uint32(b[2:]) != uint32(attribute): // after a Vendor ID of zero
		return nil, fmt.Errorf("%w: not the IETF's attribute %d", ErrMalformed, attribute)
	case bits&avpHidden != 0:
		return nil, ErrHidden
	default:
		return b[avpHeaderLen:length], nil
	}
}
