package lspping

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/lspoam/lspoam/internal/tlv"
)

// MarshalText implements encoding.TextMarshaler, so JSON holds a stack as the string that
// String returns. A FEC that ParseFECStack cannot read is given by its sub-TLV, as
// unknown:type=NUMBER,value=HEX. It fails if Validate does.
func (s FECStack) MarshalText() ([]byte, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	texts := make([]string, len(s))
	for i, f := range s {
		texts[i] = f.String()
		if _, err := ParseFECStack(texts[i]); err != nil {
			texts[i] = UnknownFEC{f.subType(), string(f.appendValue(nil))}.String()
		}
	}
	return []byte(strings.Join(texts, stackSeparator)), nil
}

// UnmarshalText implements encoding.TextUnmarshaler. No text is a nil stack.
func (s *FECStack) UnmarshalText(text []byte) error {
	var stack FECStack
	if len(text) > 0 {
		for one := range strings.SplitSeq(string(text), stackSeparator) {
			fecs, err := unmarshalFEC(one)
			if err != nil {
				return err
			}
			stack = append(stack, fecs...)
		}
	}
	*s = stack
	return nil
}

func unmarshalFEC(text string) (FECStack, error) {
	body, isRaw := strings.CutPrefix(text, "unknown:")
	if !isRaw {
		return ParseFECStack(text)
	}
	p := fecParser{body: body}
	typ := p.uint16("type")
	value, err := hex.DecodeString(p.take("value"))
	if p.err != nil || err != nil || len(p.fields) > 0 || len(value) > tlv.MaxLen {
		return nil, fmt.Errorf("FEC %q: write unknown:type=NUMBER,value=HEX, with at most %d bytes", text, tlv.MaxLen)
	}
	return parseFECStack(tlv.Append(nil, typ, value))
}

// MarshalText is that of FECStack.
func (t BFDReversePath) MarshalText() ([]byte, error) { return FECStack(t).MarshalText() }

// UnmarshalText is that of FECStack.
func (t *BFDReversePath) UnmarshalText(text []byte) error { return (*FECStack)(t).UnmarshalText(text) }
