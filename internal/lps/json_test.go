package lps

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
)

// descriptors returns the messages as protoc understands them.
func descriptors(t *testing.T) protoreflect.MessageDescriptors {
	path := filepath.Join(t.TempDir(), "descriptors")
	fixtures.Judge(t, "protoc", "--descriptor_set_out="+path, "testdata/profile.proto")
	var set descriptorpb.FileDescriptorSet
	fixtures.Check(t, proto.Unmarshal([]byte(fixtures.ReadFile(t, path)), &set))
	file, err := protodesc.NewFile(set.GetFile()[0], nil)
	fixtures.Check(t, err)
	return file.Messages()
}

// exchangeWithProtojson checks that each side reads what the other writes of a message, and fills got on the way.
func exchangeWithProtojson(t *rapid.T, kind protoreflect.MessageDescriptor, want, got wireMessage) {
	theirs := dynamicpb.NewMessage(kind)
	fixtures.Check(t, proto.Unmarshal(Protobuf.marshal(want), theirs))

	fromOurs := dynamicpb.NewMessage(kind)
	fixtures.Check(t, protojson.Unmarshal(JSON.marshal(want), fromOurs))
	if !proto.Equal(fromOurs, theirs) {
		t.Fatalf("protojson reads %s as %v", JSON.marshal(want), fromOurs)
	}

	text, err := protojson.MarshalOptions{
		Multiline:       rapid.Bool().Draw(t, "multiline"),
		UseProtoNames:   rapid.Bool().Draw(t, "proto names"),
		UseEnumNumbers:  rapid.Bool().Draw(t, "enum numbers"),
		EmitUnpopulated: rapid.Bool().Draw(t, "defaults"),
	}.Marshal(theirs)
	fixtures.Check(t, err)
	fixtures.Check(t, JSON.unmarshal(text, got))
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s is read as %+v, want %+v", text, got, want)
	}
}

func TestJSONGoesBothWaysWithProtojson(t *testing.T) {
	messages := descriptors(t)
	fixtures.Property(t, func(t *rapid.T) {
		text := func() string { return rapid.String().Draw(t, "text") }
		enum := func() int { return rapid.IntRange(-1, 5).Draw(t, "enum") }
		report, config := Report{}, Config{Token: text()}
		for range rapid.IntRange(0, 3).Draw(t, "apps") {
			report.Apps = append(report.Apps, AppInfo{text(), text(), Order(enum()), Source(enum())})
			config.Apps = append(config.Apps, AppConfig{text(), text(), Order(enum())})
		}
		exchangeWithProtojson(t, messages.ByName("AppBootInfoList"), &report, new(Report))
		exchangeWithProtojson(t, messages.ByName("AppBootConfigList"), &config, new(Config))
	})
}

func TestJSONIsTakenAndRefusedAsByProtojson(t *testing.T) {
	kind := descriptors(t).ByName("AppBootConfigList")
	texts := []string{
		`{}`, ` {"serverToken": null, "appConfigs": null} `, `{"server\u0054oken": "\ud83d\ude00"}`,
		`{"serverToken": "t", "fromALaterVersion": "18446744073709551615", "later": [{"serverToken": 1e999}]}`,
		`{"app_configs": [{"id": null, "displayname": "a", "usbBoot": 1}, {}]}`,
		``, `null`, `[]`, `{} {}`, `{"serverToken": 1}`, "{\"serverToken\": \"\xff\"}",
		`{"appConfigs": {}}`, `{"appConfigs": [null]}`, `{"appConfigs": [[]]}`,
	}
	for _, order := range strings.Fields(`null 2 2.0 2e0 20e-1 -0 -7 2147483647 2147483648 1.5 1e99 true [] {} "BOOT_ORDER_NOUSB"`) {
		texts = append(texts, `{"appConfigs": [{"usb_boot": `+order+`}]}`)
	}
	for _, text := range texts {
		theirs := dynamicpb.NewMessage(kind)
		theirErr := protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal([]byte(text), theirs)
		var got, want Config
		err := JSON.unmarshal([]byte(text), &got)
		if err != nil && theirErr != nil {
			continue
		}
		binary, _ := proto.Marshal(theirs)
		fixtures.Check(t, Protobuf.unmarshal(binary, &want))
		if err != nil || theirErr != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is read as %+v, %v; by protojson as %+v, %v", text, got, err, want, theirErr)
		}
	}
}

// Other parsers than protojson take these.
func TestJSONWithOneMeaningIsTaken(t *testing.T) {
	const text = `{"server_token": "a", "serverToken": "b", "appConfigs": [{}], "app_configs": [{"displayName": "vm", "usbBoot": "2"}]}`
	var got Config
	fixtures.Check(t, JSON.unmarshal([]byte(text), &got))
	if want := (Config{"b", []AppConfig{{Name: "vm", Order: 2}}}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestServerTakesJSONWhateverItsParameters(t *testing.T) {
	for _, contentType := range []string{"application/json; charset=utf-8", "Application/JSON ;a=1;a=2", "application/json;"} {
		var got Report
		handler := Handler(func(_ string, r Report) Answer {
			got = r
			return Answer{Status: http.StatusOK}
		})
		request := httptest.NewRequest(http.MethodPost, Path, strings.NewReader(`{"appsBootInfo": [{"bootOrder": 1}]}`))
		request.Header.Set("Content-Type", contentType)
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, request)
		if !reflect.DeepEqual(got.Apps, []AppInfo{{Order: 1}}) || mediaType(answer.Header()) != JSON {
			t.Errorf("%s: the report is %+v, and the answer %v", contentType, got, answer.Header())
		}
	}
}

func FuzzJSON(f *testing.F) {
	f.Add(`{"serverToken": "t", "app_configs": [{"id": "a", "usbBoot": 2e0}, {"usb_boot": "LATER"}], "x": [null]}`)
	f.Fuzz(func(t *testing.T, text string) {
		var first, second Config
		if JSON.unmarshal([]byte(text), &first) != nil {
			return
		}
		err := JSON.unmarshal(JSON.marshal(&first), &second)
		if err != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v became %+v (%v)", first, second, err)
		}
	})
}
