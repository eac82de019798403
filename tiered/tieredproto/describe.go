package tieredproto

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// describe returns all that gives a message's bytes their meaning: each field's
// number, name, type, presence, default and oneof, and the same for the messages
// and enums that it leads to. It leaves out packages, options, JSON names and the
// order of declaration.
//
// A change to this text makes every deploy start cold.
func describe(root protoreflect.MessageDescriptor) string {
	var text strings.Builder
	messages := []protoreflect.MessageDescriptor{root}
	places := map[protoreflect.FullName]int{root.FullName(): 0}
	for i := 0; i < len(messages); i++ {
		// Two messages can have the same fields, as Timestamp and Duration do.
		fmt.Fprintf(&text, "message %s\n", messages[i].Name())
		for _, f := range byNumber(messages[i].Fields()) {
			describeField(&text, f)
			if inner := f.Message(); inner != nil {
				if _, seen := places[inner.FullName()]; !seen {
					places[inner.FullName()], messages = len(messages), append(messages, inner)
				}
				fmt.Fprintf(&text, " #%d", places[inner.FullName()])
			}
			text.WriteString("\n")
		}
	}
	return text.String()
}

// describeField writes kinds as numbers, since the library does not promise their names.
func describeField(text *strings.Builder, f protoreflect.FieldDescriptor) {
	fmt.Fprintf(text, "%d %s kind=%d", f.Number(), f.Name(), f.Kind())
	switch oneof := f.ContainingOneof(); {
	case f.IsMap():
		text.WriteString(" map")
	case f.IsList():
		text.WriteString(" repeated")
	case oneof != nil && !oneof.IsSynthetic():
		fmt.Fprintf(text, " oneof=%s", oneof.Name())
	case f.HasPresence():
		text.WriteString(" optional")
	}
	if f.Enum() != nil {
		if !f.IsList() {
			fmt.Fprintf(text, " default=%d", f.Default().Enum()) // in proto2, the first value that is declared
		}
		for _, v := range byNumber(f.Enum().Values()) {
			fmt.Fprintf(text, " %s=%d", v.Name(), v.Number())
		}
	} else if f.HasDefault() {
		fmt.Fprintf(text, " default=%q", fmt.Sprint(f.Default().Interface()))
	}
}

// A numbered is a field or a value of an enum.
type numbered[N ~int32] interface {
	Number() N
	Name() protoreflect.Name
}

func byNumber[D numbered[N], N ~int32](list interface {
	Len() int
	Get(int) D
}) []D {
	sorted := make([]D, list.Len())
	for i := range sorted {
		sorted[i] = list.Get(i)
	}
	slices.SortFunc(sorted, func(a, b D) int { return cmp.Or(cmp.Compare(a.Number(), b.Number()), cmp.Compare(a.Name(), b.Name())) })
	return sorted
}
