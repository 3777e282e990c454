# Builds, prints and parses JSON documents, and indexes their words: strings, arrays and hashes.
require "json"

def document(seed : Int32) : String
  JSON.build do |json|
    json.array do
      2000.times do |index|
        json.object do
          json.field "id", seed * 2000 + index
          json.field "title", "item #{(seed * 31 + index * 17) % 50_021} of batch #{seed % 7}"
          json.field "scores", Array.new(6) { |place| (index + place) * 3 }
        end
      end
    end
  end
end

recent = Deque(JSON::Any).new
index = Hash(String, Array(Int32)).new { |hash, word| hash[word] = [] of Int32 }
ARGV[0].to_i.times do |seed|
  recent << JSON.parse(document(seed))
  recent.shift if recent.size > 20
  recent.last.as_a.each do |item|
    item["title"].as_s.split.each { |word| index[word] << item["id"].as_i }
  end
end
puts index.size, index.sum { |_, ids| ids.sum(0_i64) }, recent.sum(&.to_json.size)
