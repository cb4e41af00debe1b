package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// ParseDiscriminator reads an S-BFD discriminator, which is often written as an address.
func ParseDiscriminator(s string) (bfd.Discriminator, error) {
	n, err := mpls.ParseNodeID(decimal(s))
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a discriminator; write a number from 1 to 4294967295, or the like of 192.0.2.1", s)
	}
	return bfd.Discriminator(n), nil
}

func (c *Config) readReflector(v value) accept.Reflector {
	m := v.mapping()
	defer m.finish()
	p := accept.Reflector{From: c.Accept.From}
	for _, v := range m.get("discriminators").list() {
		t := c.readTarget(v)
		if slices.ContainsFunc(p.Targets, func(other path.Target) bool { return other.Discriminator == t.Discriminator }) {
			v.child("discriminator").fail("it is in the list twice")
		}
		if len(c.Node.Addresses) == 0 {
			v.fail("it is answered in IP, and so needs node.address")
		}
		p.Targets = append(p.Targets, t)
	}
	if from := m.get("from"); from.set {
		p.From = nil
		for _, v := range from.list() {
			p.From = append(p.From, v.prefix())
		}
	}
	p.Rate, p.SourceRate = m.get("rate").count(1_000_000), m.get("rate_per_source").count(100_000)
	return p
}

func (c *Config) readTarget(v value) path.Target {
	m := v.mapping()
	defer m.finish()
	return path.Target{
		Discriminator: parsed(m.required("discriminator"), 0, ParseDiscriminator),
		Reflector:     bfd.Reflector{RequiredMinRx: m.get("min_interval").interval(c.Accept.MinInterval), Key: c.key(m.get("key"))},
	}
}

func (c *Config) readReflect(v value, p *path.Path) *path.Target {
	if !v.set {
		return nil
	}
	t := c.readTarget(v)
	switch {
	case p.IsPseudowire() && !p.HasVCCV():
		v.fail("a pseudowire is answered on its return direction, so it needs a label that is not null on both sides")
	case p.IsPseudowire() && p.VCCV != nil && p.VCCV.CC != 0:
		if _, err := p.VCCV.SBFD(); err != nil {
			v.fail("%v", err)
		}
	case p.IsPseudowire():
	case p.In == nil || p.Section:
		v.fail("it needs the label that requests come under; for plain IP, use reflector.discriminators")
	case len(c.Node.Addresses) == 0:
		v.fail("an LSP is answered in IP, and so needs node.address")
	}
	return &t
}

// Reflects reports whether the config has any discriminator to answer for.
func (c *Config) Reflects() bool {
	return len(c.Reflector.Targets) > 0 || slices.ContainsFunc(c.Paths, func(p *path.Path) bool { return p.Reflect != nil })
}

// KeepOnlyReflectors removes the hooks, peers, monitors and blocking, for `lspoam reflector`.
func (c *Config) KeepOnlyReflectors() error {
	if !c.Reflects() {
		return errors.New("there is nothing to reflect; give a path the key reflect, or list reflector.discriminators")
	}
	c.ReflectOnly, c.Hooks, c.Groups = true, nil, nil
	c.Paths = slices.DeleteFunc(c.Paths, func(p *path.Path) bool { return p.Peer != nil })
	for _, p := range c.Paths {
		p.Monitor, p.Block = nil, false
	}
	return nil
}
