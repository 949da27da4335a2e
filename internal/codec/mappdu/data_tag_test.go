package mappdu

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

func TestTagAgreesWithTheGeneralCodec(t *testing.T) {
	key, value := asn.Key{Object: asn.MustParseOID("2.25.1234567")}, []byte("12345678")
	tag := NewTag(key)
	decode := func(b []byte, d *Data) (data []byte, isData bool, err error) {
		parameters := [...]Tagged{{Tag: tag}}
		isData, err = DecodeTagged(b, d, parameters[:])
		return parameters[0].Data, isData, err
	}
	plain := Data{Descriptor: asn.Some(Descriptor{Sequence: 9}), Frames: []Frame{{First: true, UserData: []byte("hello")}}}
	tagged := plain
	tagged.NonStandard = []NonStandardParameter{{Key: key, Data: value}}
	b := AppendTagged(nil, &plain, []Tagged{{tag, value}})
	if want := encodeGenerally(tagged); !bytes.Equal(b, want) || len(b) != DataLen(&plain)+TaggedLen+tag.Len(len(value)) {
		t.Fatalf("got %x, want %x", b, want)
	}

	var d Data
	allocations := testing.AllocsPerRun(10, func() {
		if got, isData, err := decode(b, &d); !bytes.Equal(got, value) || !isData || err != nil {
			t.Fatalf("the parameter is %x, %v, %v", got, isData, err)
		}
	})
	if allocations > 0 || !reflect.DeepEqual(d, plain) {
		t.Errorf("%v allocations gave %+v", allocations, d)
	}

	// A frame that ends as the parameter would is still a frame.
	plain.Frames[0].UserData = b[DataLen(&plain):]
	if got, _, err := decode(AppendData(nil, &plain), &d); got != nil || err != nil || !reflect.DeepEqual(d, plain) {
		t.Errorf("user data passed for the parameter %x: %+v, %v", got, d, err)
	}
	tagged.NonStandard = append(tagged.NonStandard, NonStandardParameter{Key: asn.Key{Object: asn.MustParseOID("2.25.1")}})
	if got, _, err := decode(encodeGenerally(tagged), &d); !bytes.Equal(got, value) || err != nil {
		t.Errorf("before another parameter it is %x, %v", got, err)
	}
}
