package config

import (
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"unicode"

	utf "golang.org/x/text/encoding/unicode"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
)

const clean = `node:
  address: 192.0.2.1
links:
  - {name: Core, udp: 192.0.2.1}
keys:
  - {id: 7, type: keyed-sha1, secret: PassWord}
paths:
  - name: To-B
    fec: ldp:192.0.2.2/32
    in: {label: implicit-null}
    out: {link: Core, next_hop: 192.0.2.2, labels: [100]}
    monitor: {bootstrap: draft01, interval: 3.3ms, key: 7, locate: false}
`

func TestFilesAsPeopleSaveThemGiveTheSameConfig(t *testing.T) {
	dir := t.TempDir()
	want := mustLoad(t, write(t, dir, "clean.yaml", clean))
	if key, _ := bfd.NewKey(bfd.KeyedSHA1, 7, []byte("PassWord")); want.Paths[0].Name != "To-B" || !reflect.DeepEqual(want.Keys[7], key) {
		t.Fatalf("%+v", want)
	}
	with := func(oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(clean) }
	variants := map[string]string{
		"bom.yml":     "\ufeff" + clean,
		"crlf":        with("\n", "\r\n"),
		"CASE.YAML":   with("node", "NODE", "next_hop", "Next_Hop", "keyed-sha1", "Keyed-SHA1", "draft01", "DRAFT01", "false", "False", "implicit-null", "Implicit-Null", "ldp:", "LDP:"),
		"micros.conf": with("3.3ms", "3300us"),
		"spaced":      with("3.3ms", "3.3 ms"),
		"signs":       with("3.3ms", "3300\u00a0µs"),
		"numbers":     with("[100]", "[0100]", "id: 7", "id: 0x07", "key: 7", "key: '7'"),
		"documents":   "---\n" + clean + "---\n",
		"merged":      with("{bootstrap: draft01, interval: 3.3ms,", "{<<: [{bootstrap: draft01, interval: 1s}, {bootstrap: auto}], interval: 3.3ms,", "id: 7", "id: &k 7", "key: 7", "key: *k"),
	}
	for _, order := range []utf.Endianness{utf.LittleEndian, utf.BigEndian} {
		for _, bom := range []utf.BOMPolicy{utf.UseBOM, utf.IgnoreBOM} {
			variants[fmt.Sprint("utf16", order, bom)], _ = utf.UTF16(order, bom).NewEncoder().String(variants["crlf"])
		}
	}
	for name, text := range variants {
		if got := mustLoad(t, write(t, dir, name, text)); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestSecretThatLooksLikeANumberKeepsItsDigits(t *testing.T) {
	for name, form := range map[string]string{
		"c.yaml": "{node: {address: 192.0.2.1}, keys: [{id: 1, type: keyed-sha1, secret: %s}]}",
		"c.json": `{"node": {"address": "192.0.2.1"}, "keys": [{"id": 1, "type": "keyed-sha1", "secret": %s}]}`,
		"c.toml": "node.address = '192.0.2.1'\nkeys = [{id = 1, type = 'keyed-sha1', secret = %s}]",
	} {
		secrets := []string{"1234567890123456789", "1.10", "1e3", "true"}
		if name == "c.yaml" {
			secrets = append(secrets, "000123", "0x1F", "1_000", "2030-01-01", "99999999999999999999")
		}
		for _, secret := range secrets {
			want, _ := bfd.NewKey(bfd.KeyedSHA1, 1, []byte(secret))
			if got := mustLoad(t, write(t, t.TempDir(), name, fmt.Sprintf(form, secret))); !reflect.DeepEqual(got.Keys[1], want) {
				t.Errorf("%s: %s was changed", name, secret)
			}
		}
	}
}

func TestMistakeGetsItsLineAndTheLikelyFix(t *testing.T) {
	for _, c := range [][3]string{
		{"yaml", strings.Replace(clean, "interval", "intreval", 1), "line 12: paths[0].monitor.intreval: there is no such key; did you mean interval?"},
		{"yaml", strings.Replace(clean, "next_hop", "next-hop", 1), "line 11: paths[0].out.next-hop: there is no such key; did you mean next_hop?"},
		{"yaml", strings.Replace(clean, "    fec: ldp:192.0.2.2/32\n", "", 1), "line 8: paths[0].fec: it is missing"},
		{"yaml", clean + "Node: {}", `line 13: the key "node" is there twice; remove one`},
		{"yaml", strings.Replace(clean, "    fec", "\tfec", 1), "line 9: it is indented with a tab; YAML needs spaces"},
		{"yaml", "```yaml\n" + clean, "line 1: found character"},
		{"yaml", clean + "---\nlog_level: debug", "line 13: a second document"},
		{"yaml", clean + `"\e[2J\n": 1`, `line 13: \x1b[2j\n: there is no such key`},
		{"json", "{\n\"node\": {\n\"addrss\": 1}}", "line 3: node.addrss: there is no such key; did you mean address?"},
		{"json", "{\"node\": {},\n\"node\": {}}", `line 2: the key "node" is there twice`},
		{"json", "{}\n{}", "something follows the end"},
		{"toml", "[[paths]]\n[[paths]]\n[paths.in]\nlable = 16", "line 4: paths[1].in.lable: there is no such key; did you mean label?"},
		{"toml", "[node]\nid = 1\nID = 2", `line 3: the key "id" is there twice`},
	} {
		_, err := Load(write(t, t.TempDir(), "c."+c[0], c[1]))
		if err == nil || !strings.Contains(err.Error(), c[2]) || strings.ContainsFunc(err.Error(), func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
			t.Errorf("%v\nwant %s", err, c[2])
		}
	}
}

// allocated stands in for both time and memory, and does not depend on the machine.
func allocated(f func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

func TestInputPastALimitIsRefusedCheaply(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := 1; i < 15; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
	}
	deep := strings.Repeat("[", 1<<20)
	for _, c := range [][3]string{
		{"yaml", strings.Repeat("#", maxBytes+1), "at most 32 MiB"},
		{"yaml", bomb, "more than 5000000 values"},
		{"yaml", "a: &a [*a]", "nested more than 16 deep"},
		{"yaml", "a: " + deep, "max depth"},
		{"json", deep, "nested more than 16 deep"},
		{"toml", "a = " + deep, "nested more than 16 deep"},
		{"toml", strings.Repeat("a.", 1<<19) + "a = 1", "nested more than 16 deep"},
		{"json", `{"paths": [` + strings.Repeat("0,", path.Max) + "0]}", "100001 entries, and the limit is 100000"},
		{"json", `{"links": [` + strings.Repeat("0,", maxItems) + "0]}", "the limit is 4096"},
		{"json", `{"paths": [` + strings.Repeat("0,", 2*maxProblems) + "0]}", "more than these 1000"},
	} {
		file := write(t, t.TempDir(), "c."+c[0], c[1])
		var err error
		if cost := allocated(func() { _, err = Load(file) }); err == nil || !strings.Contains(err.Error(), c[2]) || cost > 256<<20 {
			t.Errorf("%.200v, after %d MiB; want %s", err, cost>>20, c[2])
		}
	}
	if _, err := Load(write(t, t.TempDir(), "c.yaml", strings.Repeat("#", 32<<20+1))); err == nil || !strings.Contains(err.Error(), "at most 32 MiB") {
		t.Error(err)
	}
}

func TestTenTimesThePathsCostTenTimesAsMuch(t *testing.T) {
	cost := func(n int) int {
		var text strings.Builder
		text.WriteString(clean)
		for i := range n {
			fmt.Fprintf(&text, "  - {name: p%d, fec: 'ldp:10.0.%d.%d/32', in: {label: %d}, out: {link: Core, next_hop: 192.0.2.2}, monitor: {}}\n", i, i/256, i%256, 16+i)
		}
		return allocated(func() {
			if _, err := ParseYAML(text.String()); err != nil {
				t.Fatal(err)
			}
		})
	}
	if few, many := cost(500), cost(5000); many > 12*few {
		t.Errorf("%d bytes, and then %d", few, many)
	}
}
