//! Images, audio, video and files, inline or by reference.

use std::borrow::Cow;

use crate::json::{Json, Kind};
use crate::trace::{FilePart, ImageDetail, ImagePart, Object, Part, VideoPart};

/// A part whose `type` is `kind`.
pub(super) fn typed(kind: &str, part: Json<'_>) -> Option<Part> {
    let modality = match kind {
        "image" | "image_url" | "input_image" | "image-url" | "image-data" => "image",
        "video" | "video_url" | "input_video" | "video-url" => "video",
        "audio" | "input_audio" | "output_audio" | "audio_url" | "audio-url" => "audio",
        "blob" | "uri" | "file" | "input_file" | "document" | "document-url" | "binary"
        | "media" | "file-data" => "",
        _ => return None,
    };
    read(modality, part)
}

/// A part that is `{key: value}`.
pub(super) fn keyed(key: &str, value: Json<'_>) -> Option<Part> {
    match key {
        "image" | "video" | "audio" => read(key, value),
        "image_url" => read("image", value),
        "inline_data" | "inlineData" | "file_data" | "fileData" | "document" | "media" => {
            read("", value)
        }
        _ => None,
    }
}

/// The first string under one of `keys`, here or in the objects that providers nest them in.
fn find<'a>(part: Json<'a>, keys: &[&str]) -> Option<Cow<'a, str>> {
    keys.iter().find_map(|key| part.str(key)).or_else(|| {
        let mut nested = part.entries().filter(|(_, value)| value.kind() == Kind::Object);
        nested.find_map(|(_, value)| find(value, keys))
    })
}

fn read(modality: &str, part: Json<'_>) -> Option<Part> {
    let mime = find(part, &["mime_type", "mimeType", "media_type", "mediaType", "contentType"]);
    let stated =
        part.str("modality").or_else(|| Some(mime.as_ref()?.split('/').next()?.to_owned().into()));
    let modality =
        if modality.is_empty() { stated.as_deref().unwrap_or_default() } else { modality };
    let mime = mime.map(Cow::into_owned).or_else(|| {
        let family = if modality.is_empty() { "application" } else { modality };
        Some(format!("{family}/{}", find(part, &["format"])?))
    });
    let address = part.as_str().or_else(|| {
        find(part, &["url", "uri", "image_url", "file_url", "video_url", "file_uri", "fileUri"])
    });
    let url = address.map(Cow::into_owned).or_else(|| {
        let data = find(part, &["content", "data", "base64", "bytes", "file_data", "image"])?;
        let is_url = ["data:", "http://", "https://"].iter().any(|scheme| data.starts_with(scheme));
        let mime = mime.as_deref().unwrap_or("application/octet-stream");
        Some(if is_url { data.into_owned() } else { format!("data:{mime};base64,{data}") })
    });
    let mut unknown = Object::new();
    if let Some(id) = find(part, &["file_id", "fileId"]) {
        unknown.insert("file_id".into(), id.into());
    } else if url.is_none() {
        return None;
    }
    if let Some(mime) = mime.filter(|_| url.as_ref().is_none_or(|url| !url.starts_with("data:"))) {
        unknown.insert("mime_type".into(), mime.into());
    }
    Some(match (modality, url) {
        ("image", image_url) => {
            let detail = match find(part, &["detail"]).as_deref() {
                Some("low") => ImageDetail::Low,
                Some("high") => ImageDetail::High,
                _ => ImageDetail::Auto,
            };
            Part::InputImage(ImagePart { image_url, detail, unknown })
        }
        ("video", Some(video_url)) => Part::InputVideo(VideoPart { video_url, unknown }),
        (_, file_url) => {
            let filename = find(part, &["filename", "name", "title"]).map(Cow::into_owned);
            Part::InputFile(FilePart { filename, file_url, unknown })
        }
    })
}
