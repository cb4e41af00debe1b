package config

import (
	"bytes"
	"encoding/hex"
	"maps"
	"math"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/bfd"
)

// readKeys reads the authentication keys. An invalid key gets a nil entry, so that the paths that
// use it do not report a second error.
func readKeys(v value) map[bfd.KeyID]*bfd.Key {
	keys := make(map[bfd.KeyID]*bfd.Key)
	for _, v := range v.list() {
		m := v.mapping()
		idValue := m.required("id")
		id := bfd.KeyID(idValue.number(0, 0, math.MaxUint8))
		if _, taken := keys[id]; taken {
			idValue.fail("another key has id %d", id)
		}
		typ := choose(m.required("type"), bfd.KeyedSHA1,
			bfd.SimplePassword, bfd.KeyedMD5, bfd.MeticulousKeyedMD5, bfd.KeyedSHA1, bfd.MeticulousKeyedSHA1)
		secret, secretValue := readSecret(m)
		key, err := bfd.NewKey(typ, id, secret)
		if err != nil && secretValue.set {
			secretValue.fail("%v", err)
		}
		if running := v.doc.keys[id]; reflect.DeepEqual(running, key) {
			key = running // sessions compare keys by pointer, so an unchanged key keeps its pointer
		}
		if !idValue.bad() {
			keys[id] = key
		}
		m.finish()
	}
	return keys
}

// readSecret returns the secret, and the key that gave it. Its errors never show the secret.
func readSecret(m *mapping) (secret []byte, secretValue value) {
	plain, inHex, inFile := m.get("secret"), m.get("secret_hex"), m.get("secret_file")
	given := slices.DeleteFunc([]value{plain, inHex, inFile}, func(v value) bool { return !v.set })
	if len(given) != 1 {
		m.conflict("a key has exactly one of secret, secret_hex and secret_file")
		return nil, value{}
	}
	secretValue = given[0]
	text, ok := secretValue.scalar()
	switch {
	case !ok:
	case plain.set:
		secret = []byte(text)
	case inHex.set:
		var err error
		if secret, err = hex.DecodeString(text); err != nil {
			secretValue.fail("it must be pairs of hexadecimal digits")
		}
	default:
		secret = readSecretFile(secretValue, text)
	}
	return secret, secretValue
}

func readSecretFile(v value, name string) []byte {
	const maxLength = 1024
	if !filepath.IsAbs(name) {
		name = filepath.Join(v.doc.dir, name)
	}
	secret, err := readAtMost(name, openRegular, maxLength)
	if err != nil {
		v.fail("cannot read %s: %v", name, err)
	}
	return bytes.TrimRight(bytes.TrimPrefix(secret, []byte("\ufeff")), "\r\n")
}

// key returns the key that v names, or nil if v is absent.
func (c *Config) key(v value) *bfd.Key {
	if !v.set {
		return nil
	}
	id := bfd.KeyID(v.number(0, 0, math.MaxUint8))
	key, ok := c.Keys[id]
	switch {
	case ok:
	case len(c.Keys) == 0:
		v.fail("no key has id %d; the config has no keys", id)
	default:
		v.fail("no key has id %d; the ids are %s", id, enumerate(slices.Sorted(maps.Keys(c.Keys)), "and"))
	}
	return key
}
