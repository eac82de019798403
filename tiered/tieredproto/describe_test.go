package tieredproto

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
)

const (
	idField    = `field { number: 1 name: "id" type: TYPE_INT64 }`
	priceField = `field { number: 2 name: "price" type: TYPE_MESSAGE type_name: "Money" }`

	shop = `name: "shop.proto" package: "shop"
		message_type { name: "Product" ` + idField + priceField + `
			field { number: 3 name: "parts" label: LABEL_REPEATED type: TYPE_MESSAGE type_name: "Product" }
			field { number: 4 name: "state" type: TYPE_ENUM type_name: "State" }
			field { number: 5 name: "url" type: TYPE_STRING oneof_index: 0 }
			field { number: 6 name: "image" type: TYPE_BYTES oneof_index: 0 }
			oneof_decl { name: "picture" } }
		message_type { name: "Money" field { number: 1 name: "cents" type: TYPE_SINT32 default_value: "7" } }
		enum_type { name: "State" value { name: "DRAFT" number: 0 } value { name: "LIVE" number: 1 } }`
)

// describeShop describes Product after each of some texts has been replaced by the next.
func describeShop(t *testing.T, oldNew ...string) string {
	source := strings.NewReplacer(oldNew...).Replace(shop)
	require.True(t, len(oldNew) == 0 || source != shop)
	var file descriptorpb.FileDescriptorProto
	require.NoError(t, prototext.Unmarshal([]byte(source), &file))
	built, err := protodesc.NewFile(&file, nil)
	require.NoError(t, err)
	return describe(built.Messages().ByName("Product"))
}

func TestDescriptionDoesNotChange(t *testing.T) {
	assert.Equal(t, `message Product
1 id kind=3 optional
2 price kind=11 optional #1
3 parts kind=11 repeated #0
4 state kind=14 optional default=0 DRAFT=0 LIVE=1
5 url kind=9 oneof=picture
6 image kind=12 oneof=picture
message Money
1 cents kind=17 optional default="7"
`, describeShop(t))
}

func TestDescriptionChangesWithTheMeaningOfAField(t *testing.T) {
	for change, oldNew := range map[string][]string{
		"added":             {idField, idField + `field { number: 9 name: "stock" type: TYPE_INT64 }`},
		"renumbered":        {`number: 2 name: "price"`, `number: 8 name: "price"`},
		"renamed":           {"cents", "dollars"},
		"retyped":           {"TYPE_SINT32", "TYPE_INT32"},
		"repeated":          {"TYPE_INT64", "TYPE_INT64 label: LABEL_REPEATED"},
		"default":           {`"7"`, `"8"`},
		"out of its oneof":  {"TYPE_BYTES oneof_index: 0", "TYPE_BYTES"},
		"another message":   {"Money", "Weight"},
		"enum value's name": {"LIVE", "SOLD"},
	} {
		assert.NotEqual(t, describeShop(t), describeShop(t, oldNew...), change)
	}
	proto2 := []string{` default_value: "7"`, ""}
	assert.NotEqual(t, describeShop(t, proto2...), describeShop(t, append(proto2, "package:", `syntax: "proto3" package:`)...), "presence")
}

func TestDescriptionOutlastsOtherChanges(t *testing.T) {
	for change, oldNew := range map[string][]string{
		"moved":           {"shop", "store"},
		"reordered":       {idField + priceField, priceField + idField},
		"options":         {"TYPE_INT64", `TYPE_INT64 json_name: "ID" options { deprecated: true }`},
		"another message": {"enum_type", `message_type { name: "Order" } enum_type`},
	} {
		assert.Equal(t, describeShop(t), describeShop(t, oldNew...), change)
	}
}
