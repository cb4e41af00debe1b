package config

import (
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls/vccv"
)

const needsPseudowire = "it is for a pseudowire, with a label that is not null on both sides"

// readVCCV returns nil for an MPLS path without the key vccv.
func (c *Config) readVCCV(v value, p *path.Path) *vccv.Selection {
	if !v.set && !p.IsL2TP() {
		return nil
	}
	m := v.mapping()
	defer m.finish()
	controlWord := m.get("control_word")
	pw := vccv.Pseudowire{L2TP: p.IsL2TP(), ControlWord: controlWord.flagOr(true), SignalsStatus: m.get("signals_status").flag()}
	if pw.L2TP && !pw.ControlWord {
		controlWord.fail("on L2TPv3, VCCV needs the sublayer that stands for it")
	}
	byDefault := pw.Possible()
	byDefault.CV &^= vccv.ICMPPing
	if len(c.Node.Addresses) == 0 {
		byDefault.CV &= vccv.WithoutIP | vccv.LSPPing
	}
	cv := m.get("cv")
	local := vccv.Capabilities{CC: readTypes(m.get("cc"), byDefault.CC, vccv.ParseCC), CV: readTypes(cv, byDefault.CV, vccv.ParseCV)}
	peer := local
	if v := m.get("peer"); v.set {
		m := v.mapping()
		peer = vccv.Capabilities{CC: readTypes(m.get("cc"), 0, vccv.ParseCC), CV: readTypes(m.get("cv"), 0, vccv.ParseCV)}
		m.finish()
	}

	selection, err := pw.Select(local, peer)
	switch {
	case !p.HasVCCV():
		v.fail(needsPseudowire)
	case err != nil:
		v.fail("%v", err)
	case local.CV&vccv.ICMPPing != 0:
		cv.fail("icmp-ping is not offered")
	case local.CV&^byDefault.CV != 0:
		cv.fail("%v needs node.address", local.CV&^byDefault.CV)
	case cv.set && local.CV != 0 && local.CV&^vccv.WithoutIP == 0 && !pw.Framing(selection.CC).ACH:
		cv.fail("%v needs a control word or the GAL", local.CV)
	}
	return &selection
}

// readTypes reads a set, given as one name, a list of names, or a number.
func readTypes[T vccv.CC | vccv.CV](v value, byDefault T, parse func(string) (T, error)) T {
	if _, isList := v.raw.([]any); !isList {
		return parsed(v, byDefault, inAnyCase(parse))
	}
	var set T
	for _, item := range v.list() {
		set |= parsed(item, byDefault, inAnyCase(parse))
	}
	return set
}

// chooseCVType picks the type of a monitor on VCCV, and with it the encapsulation.
func chooseCVType(at value, mon *path.Monitor, p *path.Path) {
	var err error
	switch {
	case !p.HasVCCV():
		at.fail(needsPseudowire)
	case p.VCCV == nil:
		at.fail("it needs the path's vccv; `vccv: {}` is a pseudowire with a control word")
	case mon.Reflector != 0:
		mon.CVType, err = p.VCCV.SBFD()
	default:
		mon.CVType, err = p.VCCV.BFD()
	}
	if err != nil && p.VCCV.CC != 0 {
		at.fail("%v", err)
	}
	mon.Encap = path.EncapOf(mon.CVType)
}

// readWithBFD picks the type of the BFD session beside an initiator, if there is to be one.
func readWithBFD(v value, mon *path.Monitor, p *path.Path) {
	mon.WithBFD = v.flag()
	if !mon.WithBFD {
		return
	}
	if mon.Reflector == 0 || p.VCCV == nil {
		v.fail("it goes with sbfd, on a pseudowire that has vccv")
		return
	}
	var err error
	mon.BFDType, err = p.VCCV.BFD()
	if err != nil {
		v.fail("%v", err)
	}
}
