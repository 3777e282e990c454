# A pipeline of fibers. Each keeps a list that only its own stack points at, and collections start
# on whichever fiber is running. Weak references and finalizers follow.
require "weak_ref"

STAGES = 200

class Resource
  class_property closed : Int32 = 0

  def finalize : Nil
    Resource.closed += 1
  end
end

def stage(id : Int32, input : Channel(String), output : Channel(String)) : Nil
  spawn do
    own = Array.new(50) { |index| "#{id}:#{index}" }
    while message = input.receive?
      output.send((message.to_i + own.sample.split(':').first.to_i).to_s)
    end
    abort "a fiber lost its data" unless own == Array.new(50) { |index| "#{id}:#{index}" }
    output.close
  end
end

channels = Array.new(STAGES + 1) { Channel(String).new }
STAGES.times { |id| stage(id, channels[id], channels[id + 1]) }
spawn do
  ARGV[0].to_i.times { |number| channels.first.send(number.to_s) }
  channels.first.close
end

sum = 0_i64
while result = channels.last.receive?
  sum += result.to_i
end
puts sum

held = Array.new(100) { Resource.new }
to_held = held.map { |resource| WeakRef.new(resource) }
to_dead = Array.new(1000) { WeakRef.new(Resource.new) }
2.times { GC.collect }
abort "a held object was cleared" unless to_held.map(&.value) == held
abort "dead objects were kept" unless to_dead.count(&.value) < 100 && Resource.closed > 900
puts "weak references and finalizers work"
