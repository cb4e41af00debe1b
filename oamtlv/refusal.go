package oamtlv

import (
	"fmt"

	"github.com/lspoam/lspoam/lspping"
)

// The return codes of the draft's section 4. They have other meanings today, and
// these only in reply to a Draft01 request.
const (
	DraftUnsupported         lspping.ReturnCode = 16
	DraftUnsupportedInterval lspping.ReturnCode = 17
)

// The return codes of RFC 7759 section 4.3.
const (
	UnsupportedVersion lspping.ReturnCode = iota + 21
	UnsupportedEncap
	UnsupportedAuthType
	UnknownKeyID
	UnsupportedTimestampFormat
	UnsupportedDelayMode
	UnsupportedLossMode
	UnsupportedDelayVariation
	UnsupportedDyadic
	UnsupportedLoopback
	UnsupportedCombined
	UnsupportedFaultSignals
	NoFaultAssociation
	BadPMConfig
)

var rfcRefusalNames = [...]string{
	"unsupported BFD version", "unsupported BFD encapsulation", "unsupported BFD authentication type",
	"mismatch of BFD authentication key id", "unsupported timestamp format", "unsupported delay mode",
	"unsupported loss mode", "delay variation unsupported", "dyadic mode unsupported", "loopback mode unsupported",
	"combined mode unsupported", "fault management signaling unsupported",
	"unable to create a fault management association", "PM configuration error",
}

// RefusalName returns what a code means, if it is a refusal in that dialect.
func RefusalName(d Dialect, code lspping.ReturnCode) (string, bool) {
	switch {
	case d == Draft01 && code == DraftUnsupported:
		return "unsupported OAM functionality", true
	case d == Draft01 && code == DraftUnsupportedInterval:
		return "unsupported transmit interval", true
	case d == RFC7759 && code >= UnsupportedVersion && code <= BadPMConfig:
		return rfcRefusalNames[code-UnsupportedVersion], true
	default:
		return "", false
	}
}

// A Refusal is an egress's answer to a request that it cannot meet.
type Refusal struct {
	Code   lspping.ReturnCode
	Reason string // for the egress's own log; it does not travel
}

// Refuse returns the refusal that RFC 7759 gives that code, in the terms of d.
func Refuse(d Dialect, code lspping.ReturnCode, reason string) *Refusal {
	if d == Draft01 && code != lspping.Malformed {
		code = DraftUnsupported
	}
	return &Refusal{Code: code, Reason: reason}
}

func (r *Refusal) String() string { return fmt.Sprintf("%s (return code %d)", r.Reason, uint8(r.Code)) }
