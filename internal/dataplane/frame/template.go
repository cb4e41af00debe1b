package frame

import (
	"bytes"
	"encoding/binary"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// A Template is a frame whose headers are built once, and whose lengths and
// checksums are redone only when the message changes.
type Template struct {
	frame                  []byte
	ipAt, udpAt, messageAt uint8 // udpAt is zero if there is no IP
	protocol               Protocol
}

// Routed returns the template for a message that the kernel wraps.
func Routed(p Protocol) Template { return Template{protocol: p} }

// ResetRouted is Routed in the memory that t already has.
func (t *Template) ResetRouted(p Protocol) { *t = Template{protocol: p, frame: t.frame[:0]} }

// NewTemplate builds the headers. There must be labels, a channel or IP.
func NewTemplate(h *Headers) (t Template) {
	t.Reset(h)
	return t
}

// Reset is NewTemplate in the memory that t already has.
func (t *Template) Reset(h *Headers) {
	*t = Template{frame: t.frame[:0]}
	if h.L2TP.ID != 0 {
		t.appendL2TP(h)
	} else {
		t.appendMPLS(h)
	}
	if h.HasIP() {
		t.ipAt = uint8(len(t.frame))
		unlabelled := IPv4
		if h.Src.Addr().Is4() {
			t.frame = appendIPv4(t.frame, h)
		} else {
			t.frame, unlabelled = appendIPv6(t.frame, h), IPv6
		}
		if t.ipAt == 0 {
			t.protocol = unlabelled
		}
		t.udpAt = uint8(len(t.frame))
		t.frame = binary.BigEndian.AppendUint16(t.frame, h.Src.Port())
		t.frame = binary.BigEndian.AppendUint16(t.frame, h.Dst.Port())
		t.frame = append(t.frame, 0, 0, 0, 0)
	}
	t.messageAt = uint8(len(t.frame))
}

func (t *Template) appendMPLS(h *Headers) {
	var room [path.MaxLabels + 1]mpls.Entry
	stack := append(mpls.Stack(room[:0]), h.Labels...)
	if h.Channel != 0 && !h.NoGAL {
		stack = append(stack, mpls.Entry{Label: mpls.GAL, Class: h.GALClass, TTL: 1})
	}
	t.protocol, t.frame = MPLS, stack.Append(t.frame)
	if h.Channel != 0 {
		t.frame = mpls.AppendACH(t.frame, h.Channel)
	}
}

// appendL2TP is RFC 3931 section 4.1 and RFC 5085 section 6.1.
func (t *Template) appendL2TP(h *Headers) {
	t.protocol = L2TPOverIP
	if h.L2TP.OverUDP {
		t.protocol, t.frame = L2TPOverUDP, append(t.frame, 0, l2tpVersion, 0, 0)
	}
	t.frame = append(binary.BigEndian.AppendUint32(t.frame, h.L2TP.ID), h.L2TP.Cookie...)
	t.frame = binary.BigEndian.AppendUint16(append(t.frame, l2tpVCCV, 0), uint16(h.Channel))
}

// RouterAlertIPv4 is the IPv4 option of RFC 2113.
var RouterAlertIPv4 = [4]byte{0x94, 4, 0, 0}

// RouterAlertIPv6 is a hop-by-hop header before UDP, with the option value for
// MPLS OAM (RFC 7506) and padding.
var RouterAlertIPv6 = [8]byte{protoUDP, 0, 5, 2, 0, 69, 1, 0}

func appendIPv4(b []byte, h *Headers) []byte {
	const dontFragment = 0x40 // which lets the identification stay zero (RFC 6864)
	var options []byte
	if h.RouterAlert {
		options = RouterAlertIPv4[:]
	}
	b = append(b, 4<<4|byte(ipv4HeaderLen+len(options))/4, h.TOS, 0, 0, 0, 0, dontFragment, 0, h.TTL, protoUDP, 0, 0)
	src, dst := h.Src.Addr().As4(), h.Dst.Addr().As4()
	return append(append(append(b, src[:]...), dst[:]...), options...)
}

func appendIPv6(b []byte, h *Headers) []byte {
	next, options := byte(protoUDP), []byte(nil)
	if h.RouterAlert {
		next, options = protoHopByHop, RouterAlertIPv6[:]
	}
	b = append(b, 6<<4|h.TOS>>4, h.TOS<<4, 0, 0, 0, 0, next, h.TTL)
	src, dst := h.Src.Addr().As16(), h.Dst.Addr().As16()
	return append(append(append(b, src[:]...), dst[:]...), options...)
}

// Protocol returns what the template's frames start with.
func (t *Template) Protocol() Protocol { return t.protocol }

// Message returns the one that it was last filled with, if any.
func (t *Template) Message() []byte { return t.frame[t.messageAt:] }

// ResetAs gives t the headers of another, in the memory that t already has.
func (t *Template) ResetAs(other *Template) {
	memory := t.frame[:0]
	*t = *other
	t.frame = memory
	t.frame = append(t.frame, other.frame[:other.messageAt]...)
}

// Fill returns the frame for a message that is not empty. The bytes are valid
// until the next call.
func (t *Template) Fill(message []byte) []byte {
	if !bytes.Equal(t.frame[t.messageAt:], message) {
		t.frame = append(t.frame[:t.messageAt], message...)
		if t.udpAt != 0 {
			t.seal()
		}
	}
	return t.frame
}

func (t *Template) seal() {
	ip, udp := t.frame[t.ipAt:], t.frame[t.udpAt:]
	var addresses []byte
	if ip[0]>>4 == 4 {
		addresses = ip[12:20]
		binary.BigEndian.PutUint16(ip[2:], uint16(len(ip)))
		clear(ip[10:12])
		binary.BigEndian.PutUint16(ip[10:], checksum(sum(0, ip[:t.udpAt-t.ipAt])))
	} else {
		addresses = ip[8:40]
		binary.BigEndian.PutUint16(ip[4:], uint16(len(ip)-ipv6HeaderLen))
	}
	binary.BigEndian.PutUint16(udp[4:], uint16(len(udp)))
	clear(udp[6:8])
	c := checksum(sum(pseudoHeader(addresses, len(udp)), udp))
	if c == 0 {
		c = 0xffff // zero would mean that there is none
	}
	binary.BigEndian.PutUint16(udp[6:], c)
}
