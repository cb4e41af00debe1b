package lspping

import "fmt"

// A ReturnCode is the receiver's verdict on a request (RFC 8029 section 3.1).
type ReturnCode uint8

// Return codes.
const (
	Malformed            ReturnCode = 1
	NotUnderstood        ReturnCode = 2
	Egress               ReturnCode = 3
	NoMapping            ReturnCode = 4
	DownstreamMismatch   ReturnCode = 5
	UpstreamUnknown      ReturnCode = 6
	LabelSwitched        ReturnCode = 8
	NoForwarding         ReturnCode = 9
	WrongLabel           ReturnCode = 10
	NoLabelEntry         ReturnCode = 11
	WrongProtocol        ReturnCode = 12
	PrematureEnd         ReturnCode = 13
	SeeDownstream        ReturnCode = 14
	FECChanged           ReturnCode = 15
	WrongInterface       ReturnCode = 35  // RFC 8287
	MulticastReversePath ReturnCode = 192 // RFC 9612
	NoReversePath        ReturnCode = 193
)

var returnCodeNames = map[ReturnCode]string{
	0:                    "no return code",
	Malformed:            "malformed echo request",
	NotUnderstood:        "TLV not understood",
	Egress:               "egress for the FEC",
	NoMapping:            "no mapping for the FEC",
	DownstreamMismatch:   "downstream mapping mismatch",
	UpstreamUnknown:      "upstream interface index unknown",
	LabelSwitched:        "label switched",
	NoForwarding:         "label switched but no MPLS forwarding",
	WrongLabel:           "the FEC is bound to another label",
	NoLabelEntry:         "no label entry",
	WrongProtocol:        "protocol not associated with the interface",
	PrematureEnd:         "the label stack shrank to one label",
	SeeDownstream:        "see the downstream detailed mapping",
	FECChanged:           "label switched with FEC change",
	WrongInterface:       "the FEC is not of the incoming interface",
	MulticastReversePath: "the reverse path has a multicast FEC",
	NoReversePath:        "the reverse path was not found",
}

func (c ReturnCode) String() string {
	if name, ok := returnCodeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("return code %d", uint8(c))
}

// A Result is a return code with its subcode, which is a stack depth counted
// from the bottom, or zero for none.
type Result struct {
	Code    ReturnCode
	Subcode uint8
}

func (r Result) String() string {
	if r.Subcode == 0 {
		return r.Code.String()
	}
	return fmt.Sprintf("%s at stack depth %d", r.Code, r.Subcode)
}
