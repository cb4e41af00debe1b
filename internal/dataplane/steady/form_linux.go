package steady

import (
	"encoding/binary"
	"sync/atomic"
)

const formLen = 8 * int(programLimitsFORM_WORDS)

// Hears reports whether the engine can expect such a packet, or says why not.
func (e *Engine) Hears(a *Arrival) (bool, Refusal) {
	attached, tried := e.hooks.has(a.Interface)
	switch {
	case len(a.Frame) > formLen:
		return false, TooLong
	case !tried:
		return false, Changing
	default:
		return attached, NoHook
	}
}

// Expect has the kernel keep a packet's repeats from the loop.
func (e *Engine) Expect(at Slot, a *Arrival) {
	slot, channel := &e.slots[at.index()], programChannelCV
	if !a.CV {
		channel = programChannelCONTROL
		e.Forget(at) // a CV packet repeats the control packet
		copy(slot.Packets[1][:], a.Packet)
	}
	var want [formLen]byte
	copy(want[:], a.Frame)
	form, mask := &slot.Forms[channel], maskFor(a)
	atomic.StoreUint32(&form.Len, 0)
	for i := range form.Words {
		form.Words[i].Want, form.Words[i].Mask = binary.NativeEndian.Uint64(want[8*i:]), binary.NativeEndian.Uint64(mask[8*i:])
	}
	form.Ifindex = uint32(a.Interface)
	atomic.StoreUint32(&form.Len, uint32(len(a.Frame)))
}

// Forget gives the loop all of a session's packets again. The kernel goes on sending.
func (e *Engine) Forget(at Slot) {
	for i := range channels {
		atomic.StoreUint32(&e.slots[at.index()].Forms[i].Len, 0)
	}
}

// maskFor leaves out the fields that the loop does not judge, and that may change from packet to
// packet. A checksum adds nothing, since all that it protects is compared.
func maskFor(a *Arrival) (mask [formLen]byte) {
	for i := range a.Frame {
		mask[i] = 0xff
	}
	const udpLen, udpChecksumAt, ipv6Len = 8, 6, 40
	const entryLen, bottomAt, achNibble = 4, 2, 1
	at := 0
	for bottom := !a.Labelled; !bottom; at += entryLen {
		bottom = a.Frame[at+bottomAt]&1 != 0
	}
	if a.Frame[at]>>4 == achNibble {
		at += entryLen
	}
	switch ip, version := mask[at:], a.Frame[at]>>4; version { // BFD's own version reads as 2 or 3
	case 4:
		ip[1], ip[4], ip[5], ip[6], ip[10], ip[11] = 0, 0, 0, 0x3f, 0, 0 // TOS, identification, DF and checksum
		clear(ip[4*int(a.Frame[at]&0xf):][udpChecksumAt:udpLen])
	case 6:
		ip[0], ip[1], ip[2], ip[3] = 0xf0, 0, 0, 0 // traffic class and flow label
		clear(ip[ipv6Len:][udpChecksumAt:udpLen])
	}
	return mask
}
