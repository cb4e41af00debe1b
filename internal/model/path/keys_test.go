package path

import (
	"reflect"
	"testing"

	"github.com/lspoam/lspoam/bfd"
)

func newKey(t *testing.T, typ bfd.AuthType) *bfd.Key {
	t.Helper()
	key, err := bfd.NewKey(typ, 7, []byte("secret"))
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func TestKeyRollsOnlyToOneThatIsNoWeaker(t *testing.T) {
	keys := []*bfd.Key{nil, bfd.IntegrityKey()}
	for typ := bfd.SimplePassword; typ <= bfd.MeticulousKeyedSHA1; typ++ {
		keys = append(keys, newKey(t, typ))
	}
	// Each row is the old key, and its columns are the new keys in the same order.
	for from, row := range []string{
		"y------", // none
		"-y---yy", // integrity
		"--yyyyy", // simple password
		"---yyyy", // keyed MD5
		"----y-y", // meticulous keyed MD5
		"-----yy", // keyed SHA1
		"------y", // meticulous keyed SHA1
	} {
		for to, want := range row {
			if got := CanRoll(keys[from], keys[to]); got != (want == 'y') {
				t.Errorf("from %s to %s: %v", DescribeKey(keys[from]), DescribeKey(keys[to]), got)
			}
		}
	}
}

func TestWithKeysReplacesEachKeyInACopy(t *testing.T) {
	old, next := newKey(t, bfd.KeyedMD5), newKey(t, bfd.KeyedSHA1)
	with := func(k *bfd.Key) *Path {
		return &Path{In: &In{Key: k}, Monitor: &Monitor{Key: k}, Reflect: &Target{Reflector: bfd.Reflector{Key: k}}}
	}
	p := with(old)
	got, err := p.WithKeys(map[bfd.KeyID]*bfd.Key{7: next})
	if err != nil || !reflect.DeepEqual(got, with(next)) || !reflect.DeepEqual(p, with(old)) {
		t.Errorf("got %+v and %v from %+v", got, err, p)
	}
	if _, err := p.WithKeys(nil); err == nil {
		t.Error("a missing key is no error")
	}
	if _, err := with(bfd.IntegrityKey()).WithKeys(nil); err != nil {
		t.Errorf("the integrity key needs no config: %v", err)
	}
}
