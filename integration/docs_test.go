package integration

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// filesEnding returns the text of each such file in the project, by its name.
func filesEnding(t *testing.T, suffix string) map[string]string {
	all := make(map[string]string)
	must(t, filepath.WalkDir("..", func(name string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(name, suffix) {
			var text []byte
			text, err = os.ReadFile(name)
			all[name] = string(text)
		}
		return err
	}))
	return all
}

func TestEveryTestThatTheDocsNameExists(t *testing.T) {
	var code strings.Builder
	for _, text := range filesEnding(t, "_test.go") {
		code.WriteString(text)
	}
	named := 0
	for file, text := range filesEnding(t, ".md") {
		for _, name := range regexp.MustCompile(`\b(Test|Fuzz)[A-Z]\w+`).FindAllString(text, -1) {
			if named++; !strings.Contains(code.String(), "\nfunc "+name+"(") {
				t.Errorf("%s names %s", file, name)
			}
		}
	}
	if named < 100 {
		t.Errorf("only %d are named", named)
	}
}

func TestEveryLinkInTheDocsLeadsSomewhere(t *testing.T) {
	pages := filesEnding(t, ".md")
	for file, text := range pages {
		for _, link := range regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(text, -1) {
			target := file
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(file), link[1])
			}
			_, err := os.Stat(target)
			if err != nil || link[2] != "" && !slices.ContainsFunc(strings.Split(pages[target], "\n"), func(line string) bool {
				return strings.HasPrefix(line, "#") && strings.NewReplacer(" ", "-", ",", "", "`", "").Replace(strings.ToLower(strings.TrimLeft(line, "# "))) == link[2]
			}) {
				t.Errorf("%s: %s", file, link[0])
			}
		}
	}
}
