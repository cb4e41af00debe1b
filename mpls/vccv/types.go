// Package vccv holds the control channel and connectivity verification types of a
// pseudowire (RFC 5085, 5885, 7708 and 7885): how LDP and L2TPv3 advertise them,
// and which two ends then use.
package vccv

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// CC is a set of control channel types.
type CC uint8

// Control channel types.
const (
	// ControlWord is type 1. On L2TPv3 it is the sublayer with the V bit.
	ControlWord CC = 0x01
	RouterAlert CC = 0x02
	TTL         CC = 0x04
	GAL         CC = 0x08
)

// CV is a set of connectivity verification types.
type CV uint8

// Connectivity verification types. Those with Status also tell of the attachment circuit.
const (
	ICMPPing     CV = 0x01
	LSPPing      CV = 0x02
	BFDUDP       CV = 0x04
	BFDUDPStatus CV = 0x08
	BFDACH       CV = 0x10
	BFDACHStatus CV = 0x20
	SBFDUDP      CV = 0x40
	SBFDACH      CV = 0x80
)

// Sets of connectivity verification types.
const (
	AnyBFD     = BFDUDP | BFDUDPStatus | BFDACH | BFDACHStatus
	AnySBFD    = SBFDUDP | SBFDACH
	WithoutIP  = BFDACH | BFDACHStatus | SBFDACH
	WithStatus = BFDUDPStatus | BFDACHStatus
)

var (
	ccNames = []string{"control-word", "router-alert", "ttl", "gal"}
	cvNames = []string{"icmp-ping", "lsp-ping", "bfd-udp", "bfd-udp-status", "bfd-ach", "bfd-ach-status", "sbfd-udp", "sbfd-ach"}
)

func (c CC) String() string { return format(uint8(c), ccNames) }
func (c CV) String() string { return format(uint8(c), cvNames) }

// ParseCC reads the name of one type, or the number of a set, such as 0x03.
func ParseCC(s string) (CC, error) {
	set, err := parse(s, ccNames)
	return CC(set), err
}

// ParseCV is ParseCC for connectivity verification types.
func ParseCV(s string) (CV, error) {
	set, err := parse(s, cvNames)
	return CV(set), err
}

func format(set uint8, names []string) string {
	var present []string
	for i := range 8 {
		switch bit := uint8(1) << i; {
		case set&bit == 0:
		case i < len(names):
			present = append(present, names[i])
		default:
			present = append(present, fmt.Sprintf("%#02x", bit))
		}
	}
	if set == 0 {
		return "none"
	}
	return strings.Join(present, ", ")
}

func parse(s string, names []string) (uint8, error) {
	if i := slices.Index(names, strings.ToLower(s)); i >= 0 {
		return 1 << i, nil
	}
	set, err := strconv.ParseUint(s, 0, 8)
	if err != nil {
		return 0, fmt.Errorf("%q is neither a number up to 0xff nor one of %s", s, strings.Join(names, ", "))
	}
	return uint8(set), nil
}

// Capabilities is what one end advertises.
type Capabilities struct {
	CC CC
	CV CV
}

func (c Capabilities) String() string { return fmt.Sprintf("CC [%v] and CV [%v]", c.CC, c.CV) }

// A Framing is how a message is told from a pseudowire's user traffic.
type Framing struct {
	CC CC // one type
	// ACH says that an associated channel header precedes the message. Without one,
	// the message must be IP.
	ACH bool
}
