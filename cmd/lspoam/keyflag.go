package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/reflect/protoreflect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/mpls"
)

// A pathKey is a key of a path, such as "monitor.loss.mode", with the help text of its flag.
type pathKey struct{ key, usage string }

// flagName turns "monitor.loss.test_interval" into "loss-test-interval".
func (k pathKey) flagName() string {
	if k.key == "reflect.discriminator" {
		return "reflect"
	}
	return strings.NewReplacer("monitor.", "", "out.", "", ".", "-", "_", "-").Replace(k.key)
}

// addKeyFlags adds a flag for each key, which sets that field of p. The field's type in
// control.proto decides how the flag is parsed.
func addKeyFlags(c *cobra.Command, p *api.Path, keys []pathKey) {
	for _, k := range keys {
		f := newKeyFlag(p, k.key)
		switch f.field.Kind() {
		case protoreflect.MessageKind:
			c.Flags().BoolFunc(k.flagName(), k.usage+"; any --"+k.flagName()+"-... flag implies it", f.setSwitch)
		case protoreflect.BoolKind:
			c.Flags().BoolFunc(k.flagName(), k.usage, f.setSwitch)
		default:
			c.Flags().Var(f, k.flagName(), k.usage)
		}
	}
}

// A keyFlag sets one field of a path. It implements pflag.Value.
type keyFlag struct {
	path    *api.Path
	parents []protoreflect.FieldDescriptor // from the path down to the field
	field   protoreflect.FieldDescriptor
}

func newKeyFlag(p *api.Path, key string) *keyFlag {
	var fields []protoreflect.FieldDescriptor
	message := p.ProtoReflect().Descriptor()
	for name := range strings.SplitSeq(key, ".") {
		field := message.Fields().ByName(protoreflect.Name(name))
		if field == nil {
			panic("a path in control.proto has no field " + key)
		}
		fields, message = append(fields, field), field.Message()
	}
	last := len(fields) - 1
	return &keyFlag{p, fields[:last], fields[last]}
}

// parent returns the message that has the field. It creates that message if needed, which is
// how --loss-mode implies --loss.
func (f *keyFlag) parent() protoreflect.Message {
	m := f.path.ProtoReflect()
	for _, field := range f.parents {
		m = m.Mutable(field).Message()
	}
	return m
}

func (f *keyFlag) setSwitch(s string) error {
	on, err := strconv.ParseBool(s)
	switch {
	case err != nil:
		return errors.New("it is not true or false")
	case f.field.Kind() == protoreflect.BoolKind:
		f.parent().Set(f.field, protoreflect.ValueOfBool(on))
	case on:
		f.parent().Mutable(f.field)
	default:
		f.parent().Clear(f.field)
	}
	return nil
}

// Set takes a list with commas between its items. When the flag is repeated, labels add to
// the stack, and any other value replaces the earlier one.
func (f *keyFlag) Set(s string) error {
	if !f.field.IsList() {
		value, err := f.parse(s)
		if err == nil {
			f.parent().Set(f.field, value)
		}
		return err
	}
	list := f.parent().Mutable(f.field).List()
	if f.field.Kind() == protoreflect.StringKind {
		list.Truncate(0)
		s = strings.ReplaceAll(s, " ", "")
	}
	for item := range strings.SplitSeq(s, ",") {
		value, err := f.parse(strings.TrimSpace(item))
		if err != nil {
			return err
		}
		list.Append(value)
	}
	return nil
}

func (f *keyFlag) parse(s string) (protoreflect.Value, error) {
	if f.field.Kind() == protoreflect.StringKind {
		return protoreflect.ValueOfString(s), nil
	}
	parse := parseNumber
	switch f.field.Name() {
	case "label", "labels":
		parse = parseLabel
	case "discriminator", "sbfd":
		parse = parseDiscriminator
	}
	n, err := parse(s)
	return protoreflect.ValueOfUint32(n), err
}

func parseLabel(s string) (uint32, error) {
	label, err := mpls.ParseLabel(s)
	return uint32(label), err
}

// String is the default, which is empty because the daemon supplies it.
func (*keyFlag) String() string { return "" }

// Type is shown in the help, unless the flag's text has a word in backquotes.
func (f *keyFlag) Type() string { return f.field.Kind().String() }
