package repocheck

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	root    = os.DirFS("../..")
	goBlock = regexp.MustCompile("(?ms)^ *```go\n(.*?)^ *```")
	code    = regexp.MustCompile("(?ms)^ *```.*?^ *```|`[^`\n]*`")
	link    = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notWord = regexp.MustCompile(`[^\pL\pN _-]`)
)

// files returns the text of each file with a suffix, by path.
func files(t *testing.T, suffix string) map[string]string {
	found := map[string]string{}
	require.NoError(t, fs.WalkDir(root, ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && (d.Name() == ".git" || d.Name() == "testdata"):
			return fs.SkipDir
		case strings.HasSuffix(name, suffix):
			text, err := fs.ReadFile(root, name)
			found[name] = strings.ReplaceAll(string(text), "\r\n", "\n")
			return err
		}
		return nil
	}))
	require.NotEmpty(t, found)
	return found
}

// bare drops blank lines and folds white space, which gofmt sets by context.
func bare(source string) string {
	var out strings.Builder
	for line := range strings.Lines(source) {
		if words := strings.Fields(line); len(words) > 0 {
			out.WriteString("\n" + strings.Join(words, " "))
		}
	}
	return out.String() + "\n"
}

func TestGoCodeInTheDocsIsTakenFromCompiledFiles(t *testing.T) {
	var compiled strings.Builder
	for _, source := range files(t, ".go") {
		compiled.WriteString(bare(source))
	}
	blocks := 0
	for name, doc := range files(t, ".md") {
		for _, block := range goBlock.FindAllStringSubmatch(doc, -1) {
			blocks++
			assert.True(t, strings.Contains(compiled.String(), bare(block[1])), "%s: no Go file has these lines:\n%s", name, block[1])
		}
	}
	assert.Positive(t, blocks)
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	docs := files(t, ".md")
	for name, doc := range docs {
		for _, l := range link.FindAllStringSubmatch(code.ReplaceAllString(doc, "code"), -1) {
			target := name
			if l[1] != "" {
				target = path.Join(path.Dir(name), l[1])
			}
			_, err := fs.Stat(root, target)
			if assert.NoError(t, err, name) && l[2] != "" {
				assert.Contains(t, anchors(docs[target]), l[2], "%s links to %s", name, target)
			}
		}
	}
}

func anchors(doc string) (all []string) {
	for _, h := range heading.FindAllStringSubmatch(doc, -1) {
		all = append(all, strings.ReplaceAll(notWord.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-"))
	}
	return all
}
