package pm

import "fmt"

// A Code is a control code (section 3.1). Queries and responses each have their own.
type Code uint8

// The codes of a query.
const (
	InBand     Code = 0x0
	NoResponse Code = 0x2
)

// The codes of a response.
const (
	Success                Code = 0x01
	Initializing           Code = 0x03
	TemporarilyUnavailable Code = 0x05
	UnsupportedVersion     Code = 0x11
	UnsupportedControlCode Code = 0x12
	UnsupportedTLV         Code = 0x17
	UnsupportedInterval    Code = 0x18
	AdministrativeBlock    Code = 0x19
	ResourceUnavailable    Code = 0x1a
	InvalidMessage         Code = 0x1c

	firstError Code = 0x10
)

var responseNames = [...]string{
	Success: "success", 2: "data format invalid", Initializing: "initialization in progress", 4: "data reset occurred",
	TemporarilyUnavailable: "resource temporarily unavailable",
	firstError:             "unspecified error", UnsupportedVersion: "unsupported version", UnsupportedControlCode: "unsupported control code",
	0x13: "unsupported data format", 0x14: "authentication failure", 0x15: "invalid destination node identifier",
	0x16: "connection mismatch", UnsupportedTLV: "unsupported mandatory TLV object", UnsupportedInterval: "unsupported query interval",
	AdministrativeBlock: "administrative block", ResourceUnavailable: "resource unavailable", 0x1b: "resource released",
	InvalidMessage: "invalid message", 0x1d: "protocol error",
}

// String names the code of a response.
func (c Code) String() string {
	if int(c) < len(responseNames) && responseNames[c] != "" {
		return responseNames[c]
	}
	return fmt.Sprintf("control code %#x", uint8(c))
}

// IsError reports whether a response with this code ends the measurement.
func (c Code) IsError() bool { return c >= firstError }
